// The kernels for one instruction set and one Real. The build names both, and the table that this defines.
#include "kernels/cpu/entry.hpp"

#include "kernels/cpu/adjoint_entry.hpp"
#include "kernels/cpu/serial_team.hpp"
#include "kernels/stage/steps.hpp"

namespace proxflock::kernels {
namespace {

using Real = PROXFLOCK_REAL;
using Team = SerialTeam<Real>;

/// Runs one step. Returns the running lanes.
template <class Step>
unsigned run(const CpuTile& cpu, Step step) {
  const Team team(cpu);
  const Tile<Team> tile = make_tile(team, *cpu.plan, *cpu.job, *cpu.stage, needs_of<Team>(*cpu.stage),
                                    static_cast<Real*>(cpu.workspace), static_cast<Real*>(cpu.common));
  step(tile);
  return lane_bits(tile.running());
}

template <class Step>
void for_usable_reduction(const CpuTile& cpu, Step step) {
  run(cpu, [&](const Tile<Team>& tile) {
    if (some(reduction::is_usable(tile))) {
      step(tile);
    }
  });
}

void classify(const Tile<Team>& tile) {
  for_terms(tile, [](auto term) { term.data().classify(); });
}

void solve_system(const Tile<Team>& tile) {
  kkt::solve(tile, tile[Vector::residual], tile[Vector::shift], tile[Vector::step], tile[Vector::row_change]);
}

void move_lanes(CpuTile& from, unsigned which, CpuTile& to) {
  constexpr int kCount = kWidth<Real>;
  auto* source = static_cast<Real*>(from.workspace);
  auto* target = static_cast<Real*>(to.workspace);
  int origin[kCount] = {};
  unsigned filled = 0;
  for (unsigned bits = which; bits != 0; bits &= bits - 1) {
    const int lane = __builtin_ctz(~(to.occupied | filled));
    origin[lane] = __builtin_ctz(bits);
    to.instance[lane] = from.instance[origin[lane]];
    filled |= 1U << lane;
  }
  for (int lane = 0; lane < kCount && to.occupied == 0; ++lane) {
    to.instance[lane] = from.instance[origin[lane]];
  }
  const auto mask = Team::mask(to.occupied == 0 ? ~0U : filled);
  Real lanes;
  for (int lane = 0; lane < kCount; ++lane) {
    lane_of(lanes, lane) = from_bits(origin[lane]);
  }
  const auto copy = [=](int begin, int end) {
    for (int k = begin; k < end; ++k) {
      target[k] = select(mask, permuted(source[k], lanes), target[k]);
    }
  };
  const WorkspaceLayout& layout = from.plan->layout;
  const bool soft = has_soft_terms(*from.plan, *from.stage);
  if (needs_of<Team>(*from.stage).shortcut) {  // Of the methods' own state it has an active set alone.
    copy(0, layout.at(Vector::pinned) + (from.plan->pivots ? from.plan->n : 0));
    copy(layout.at(Vector::linear), layout.at(soft ? Vector::sides : Vector::linear));
  } else {
    copy(0, layout.at(soft ? Vector::sides : Vector::linear));
  }
  copy(layout.at(Vector::matrix_scalars), layout.size);
  to.occupied |= filled;
  from.occupied &= ~which;
  target[static_cast<int>(Scalar::kept_panels)] = 0.0;  // The factorisation does not move.
  Real& status = target[static_cast<int>(Scalar::status)];
  status = select(Team::mask(to.occupied), status, Real(kIdle));
}

}  // namespace

extern const CpuKernels PROXFLOCK_TABLE;
const CpuKernels PROXFLOCK_TABLE{
    .lanes = kWidth<Real>,
    .prepare_common = [](const CpuTile& cpu) { run(cpu, prepare_common<Team>); },
    .form_columns =
        [](const CpuTile& cpu, int first) {
          for_usable_reduction(cpu, [&](const Tile<Team>& tile) { reduction::form_columns(tile, first); });
        },
    .normalise_matrix =
        [](const CpuTile& cpu) { for_usable_reduction(cpu, reduction::normalise_matrix<Team>); },
    .begin = [](const CpuTile& cpu) { return run(cpu, begin<Team>); },
    .iterate = [](const CpuTile& cpu) { return run(cpu, [](const Tile<Team>& tile) { iterate(tile); }); },
    .interrupt = [](const CpuTile& cpu) { run(cpu, [](const Tile<Team>& tile) { interrupt(tile); }); },
    .store = [](const CpuTile& cpu) { run(cpu, store<Team>); },
    .move = move_lanes,
    .resume = [](const CpuTile& cpu) { run(cpu, classify); },
    .factor = [](const CpuTile& cpu) { run(cpu, [](const Tile<Team>& tile) { factor(tile); }); },
    .solve = [](const CpuTile& cpu) { run(cpu, solve_system); },
    .differentiate = differentiate_on_cpu<Real>,
};

}  // namespace proxflock::kernels
