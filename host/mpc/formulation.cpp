#include "host/mpc/formulation.hpp"

#include "host/cpu/backend.hpp"
#include "host/mpc/buffer.hpp"
#include "host/mpc/matrices.hpp"
#include "host/mpc/parallel.hpp"
#include "host/support/memory_limit.hpp"
#include "kernels/core/real.hpp"

namespace proxflock::mpc {
namespace {

/// As in Structure::matrices.
constexpr std::array kQpMatrices{&Formulation::P,         &Formulation::A, &Formulation::cost_slope,
                                 &Formulation::row_slope, &Formulation::G, &Formulation::cone_slope};

void condense(int threads, Formulation& qp) {
  const System& system = qp.system;
  const bool dynamics_vary = system.A.varies() || system.B.varies();
  const bool rows_vary = dynamics_vary || system.C.varies() || system.D.varies();
  const bool cost_varies = dynamics_vary || system.Q.varies() || system.Q_final.varies() ||
                           system.R.varies() || system.R_rate.varies();
  const bool cones_vary = dynamics_vary || system.cone_C.varies() || system.cone_D.varies();
  const std::array vary{cost_varies, rows_vary, cost_varies, rows_vary, cones_vary, cones_vary};
  const Index count = system.scenarios.count();
  for (const auto matrix : kMatrices) {
    (void)(system.*matrix).values.data();  // They come to the host before the threads read them.
  }
  std::array<std::vector<double>, kQpMatrices.size()> values;
  for (std::size_t k = 0; k < values.size(); ++k) {
    Compressed& matrix = qp.*kQpMatrices.at(k);
    const Index size = std::ssize(matrix.indices);
    const bool varies = size > 0 && vary.at(k);
    require_memory(static_cast<double>(size) * static_cast<double>(varies ? count : 1) * sizeof(double),
                   "the QP of every scenario");
    values.at(k).resize(size * (varies ? count : 1));
    matrix.values = {.size = size, .scenarios = varies ? count : kShared, .given = true};
  }
  const Index distinct = rows_vary || cost_varies || cones_vary ? count : std::min<Index>(count, 1);
  for_each_scenario(distinct, threads, [&](Index s) {
    const auto sink = [&](std::size_t k) {  // The first scenario writes what is shared.
      const Field& field = (qp.*kQpMatrices.at(k)).values;
      return EntrySink(qp.structure->matrices.at(k).places.data(),
                       field.varies() || s == 0 ? values.at(k).data() + (s * field.size) : nullptr);
    };
    write_matrices(system, s, qp.layout, qp.parameters,
                   {sink(0), sink(1), sink(2), sink(3), sink(4), sink(5)});
  });
  for (std::size_t k = 0; k < values.size(); ++k) {
    (qp.*kQpMatrices.at(k)).values.values = std::move(values.at(k));
  }
}

/// One side of some bounds, where they are hard.
Field hard_side(const System& system, const std::array<Recipe, 4>& limits, std::size_t side, Device& device) {
  Field bounds = limits.at(side).make(system, device);
  const Field linear = limits[2].make(system, device);
  const Field quadratic = limits[3].make(system, device);
  if (!linear.given) {
    return bounds;
  }
  Field hard{.size = bounds.size,
             .scenarios = std::max({bounds.scenarios, linear.scenarios, quadratic.scenarios}),
             .given = true};
  const Index count = hard.varies() ? hard.scenarios : 1;
  const std::shared_ptr<Device> maker = hard.varies() ? device.shared_from_this() : make_cpu_device(1);
  hard.values = Values(*maker, count * hard.size);
  maker->run({count, hard.size,
              batch::Harden{hard.on(*maker), bounds.on(*maker), linear.on(*maker), quadratic.on(*maker),
                            side == 0 ? -kInfinity : kInfinity}});
  return hard;
}

bool serves(const Formulation* qp, const System& system, Form form, const Parameters& theta) {
  return qp != nullptr && qp->layout.form == form && qp->parameters == theta && qp->system.is_like(system);
}

}  // namespace

Formulation::Formulation(const System& given, Form form, const Parameters& theta, const Formulation* before,
                         Device& device, int threads)
    : system(given),
      structure(serves(before, given, form, theta) ? before->structure
                                                   : std::make_shared<Structure>(given, form, theta)) {
  const bool alike = before != nullptr && before->structure == structure;
  const auto stays = [&](const Recipe& recipe) {
    return alike && recipe.makes_the_same(system, before->system);
  };
  const bool condensed_stay = alike && std::ranges::all_of(kMatrices, [&](auto matrix) {
                                return (system.*matrix).values.is((before->system.*matrix).values);
                              });
  for (std::size_t k = 0; k < kQpMatrices.size(); ++k) {
    const Sparsity& pattern = structure->matrices.at(k);
    const auto matrix = kQpMatrices.at(k);
    this->*matrix = (form == Form::sparse ? stays(pattern.recipe) : condensed_stay)
                        ? before->*matrix
                        : Compressed{pattern.starts, pattern.indices, pattern.recipe.make(system, device)};
  }
  if (form == Form::condensed && !condensed_stay) {
    condense(threads, *this);
  }
  const auto make = [&](Field Formulation::* field, const Recipe& recipe) {
    this->*field = stays(recipe) ? before->*field : recipe.make(system, device);
  };
  make(&Formulation::l, structure->l);
  make(&Formulation::u, structure->u);
  make(&Formulation::h, structure->h);
  make(&Formulation::soft_linear, structure->soft_linear);
  make(&Formulation::soft_quadratic, structure->soft_quadratic);
  const auto harden = [&](Field Formulation::* field, const std::array<Recipe, 4>& limits, std::size_t side) {
    this->*field = stays(limits.at(side)) && stays(limits[2]) && stays(limits[3])
                       ? before->*field
                       : hard_side(system, limits, side, device);
  };
  harden(&Formulation::lb, structure->inputs, 0);
  harden(&Formulation::ub, structure->inputs, 1);
  harden(&Formulation::fall, structure->rates, 0);
  harden(&Formulation::rise, structure->rates, 1);
}

bool Formulation::has_overflowed(const Field& lower, const Field& upper, Index scenario) const {
  for (Index i = 0; i < lower.size; ++i) {
    if ((lower.at(scenario, 0)[i] >= kernels::kNoBound && l.at(scenario, 0)[i] < kernels::kNoBound) ||
        (upper.at(scenario, 0)[i] <= -kernels::kNoBound && u.at(scenario, 0)[i] > -kernels::kNoBound)) {
      return true;
    }
  }
  return false;
}

}  // namespace proxflock::mpc
