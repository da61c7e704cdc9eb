#include "host/cuda/plugin/tiling.hpp"

#include <algorithm>
#include <cstdlib>
#include <iterator>
#include <limits>
#include <map>
#include <span>
#include <sstream>
#include <stdexcept>
#include <vector>

namespace proxflock::cuda {
namespace {

using kernels::Vector;

/// What the system keeps of the shared memory for each block.
constexpr std::size_t kReservedBytes = 1024;
/// Blocks that stop for cuSOLVER give it this many matrices for each multiprocessor.
constexpr int kMatricesForMultiprocessor = 8;
/// An instance whose hot vectors have no more doubles than one of these gets 1, 2, 4 or 8 warps, and past the
/// last all 16. A multiprocessor has as many blocks as it has warps for. They were measured on an H100, where
/// more instances at once gain more than keeping a few of them on the chip.
using Ladder = std::array<int, 4>;
constexpr Ladder kLadder{4 << 10, 8 << 10, 12 << 10, 1 << 20};
/// A search keeps only one warp at work.
constexpr Ladder kLadderOfSearches{64 << 10, 256 << 10, 512 << 10, 1 << 20};
/// But each pivot sweeps all of a dense problem's tableau, which is worth keeping on the chip while it can
/// be.
constexpr Ladder kLadderOfFullTableaus{8 << 10, 24 << 10, 24 << 10, 40 << 10};
constexpr int kMostWithFullTableau = 64 << 10;
/// So many blocks of a multiprocessor go in convoy. They leave this share of its shared memory to its cache.
constexpr int kManyBlocks = 8;
constexpr double kCacheShare = 0.42;
/// The iterations of so small an instance are short, and gain if two multiprocessors fetch their code
/// together.
constexpr int kMostForWideConvoy = 3 << 10;
/// With this many instances for each multiprocessor, the time that they idle at a queue's end is small.
constexpr int kQueueForMultiprocessor = 512;

// In a list of vectors, these two stand for their whole parts.
constexpr Vector kFactors = Vector::weight;
constexpr Vector kMatrices = Vector::matrix_scalars;

/// The vectors that a task uses, with the most accesses for their size first. All but the `hot` ones get what
/// room is left.
struct Uses {
  std::vector<Vector> hot;
  std::vector<Vector> large{};  ///< Busy too, but not worth a block of the multiprocessor.
  std::vector<Vector> cold;
};

Uses uses_of(Task task, const kernels::Plan& plan) {
  using enum Vector;
  Uses uses{
      .hot = {scalars, theta, step, row_change, gradient, shift},
      .cold = {spare_step, spare_columns, spare_shift, spare_change, rounding, best, owners, given_rows}};
  const auto add = [&](std::initializer_list<Vector> more) {
    std::ranges::copy(more, std::back_inserter(uses.hot));
  };
  const auto add_iterate = [&] { add({value, multiplier, kMatrices, residual, px, q, sides, bound, h}); };
  switch (task) {
    case Task::reduction:
      add({gram, found, held, columns, listed, listed_inputs});
      add_iterate();
      uses.large = {gram_inverse};
      break;
    case Task::pivoting:
      add({tableaus, arrangements, kFactors, found, held, pinned, columns, spare_shift});
      add_iterate();
      uses.large = {responses};
      break;
    case Task::pivoting_in_threads:
      uses.hot = {scalars, theta, tiny_bounds, indicator, tiny_form};
      add_iterate();
      add({found, held, columns, row_change});
      uses.cold.insert(uses.cold.begin(), {step, gradient, shift, kFactors});
      break;
    case Task::full_steps:
      add({kFactors, held, spare_shift});
      add_iterate();
      break;
    case Task::adjoint:
      add({kFactors, held, seed, adjoint, spare_step, spare_shift, pull});
      add_iterate();
      uses.cold.insert(uses.cold.end(), {slack, slack_dual, damping, correction});  // For smoothing.
      break;
    default:
      add({kFactors, slack, slack_dual, damping, slack_change, correction, slack_dual_change, scaled_point,
           cone_scales});
      add_iterate();
      for (const Vector soft :
           {excess, excess_dual, excess_correction, excess_change, excess_lag, excess_dual_change}) {
        (plan.soft ? uses.hot : uses.cold).push_back(soft);
      }
      std::ranges::copy(std::array{past, piece, held, pull, bend, centre}, std::back_inserter(uses.cold));
  }
  for (const Vector weight : {linear, quadratic}) {
    (plan.soft ? uses.hot : uses.cold).push_back(weight);
  }
  return uses;
}

/// Gives vectors their seats in shared memory, in turn and while they fit.
class Usher {
 public:
  Usher(const SolverSetup& setup, int instances, std::int64_t room)
      : setup_(setup), shape_{.instances = instances, .shared_size = kFrameSize}, room_(room) {}

  /// Returns whether all did.
  bool seat(std::span<const Vector> vectors) {
    bool all = true;
    for (const Vector vector : vectors) {
      const std::int64_t size = length_of(vector) * shape_.instances;
      // Vectors that share their room in the layout share it here.
      const std::pair key(setup_.plan.layout.at(vector), vector >= kFactors);
      const auto shared = taken_.find(key);
      if (shared != taken_.end() && shared->second.size >= size) {
        shape_.seat[part_of(vector)] = shared->second.at;
      } else if (size > 0 && shape_.shared_size + size <= room_) {
        taken_[key] = {shape_.shared_size, size};
        shape_.seat[part_of(vector)] = shape_.shared_size;
        shape_.shared_size += static_cast<int>(size);
      } else {
        all = all && size == 0;
      }
    }
    return all;
  }

  [[nodiscard]] const BlockShape& shape() const { return shape_; }

 private:
  struct Seat {
    int at;
    std::int64_t size;
  };

  static int part_of(Vector vector) { return vector == kMatrices ? kMatricesPart : static_cast<int>(vector); }

  [[nodiscard]] std::int64_t length_of(Vector vector) const {
    const kernels::WorkspaceLayout& layout = setup_.plan.layout;
    if (vector == kFactors) {
      return layout.at(kMatrices) - layout.at(kFactors);
    }
    return vector == kMatrices ? layout.size - layout.at(kMatrices)
                               : setup_.lengths[static_cast<int>(vector)];
  }

  const SolverSetup& setup_;
  BlockShape shape_;
  std::int64_t room_;
  std::map<std::pair<int, bool>, Seat> taken_;
};

/// Zero leaves a choice to us.
struct Wish {
  int threads = 0;
  int blocks = 0;
  int kilobytes = 0;
  int queue = 0;
};

Wish wish_of_environment() {
  Wish wish;
  if (const char* text = std::getenv("PROXFLOCK_CUDA_BLOCKS"); text != nullptr && *text != '\0') {
    std::istringstream words(text);
    if (!(words >> wish.threads >> wish.blocks >> wish.kilobytes >> wish.queue) ||
        wish.threads % kWarpSize != 0 || wish.threads > kMostThreads ||
        std::min({wish.threads, wish.blocks, wish.kilobytes, wish.queue}) < 0) {
      throw std::invalid_argument(
          "PROXFLOCK_CUDA_BLOCKS: expected four numbers: a block's threads, in whole warps and at most " +
          std::to_string(kMostThreads) +
          "; a multiprocessor's blocks; its kilobytes of shared memory; and its queue's instances");
    }
  }
  return wish;
}

int warps_for(Task task, const kernels::Plan& plan, int size) {
  const auto climb = [size](const Ladder& ladder) {
    return 1 << (std::ranges::lower_bound(ladder, size) - ladder.begin());
  };
  if (task == Task::pivoting && plan.dense && size <= kMostWithFullTableau) {
    return climb(kLadderOfFullTableaus);
  }
  return climb(task == Task::reduction || task == Task::pivoting ? kLadderOfSearches : kLadder);
}

Blocks blocks_for(Task task, const SolverSetup& setup, const Wish& wish) {
  const Properties& device = setup.properties;
  if (task == Task::with_cusolver) {  // Its workspaces outlast a launch.
    return {{.threads = kMostThreads, .instances = 1, .shared_size = kFrameSize},
            kMatricesForMultiprocessor * device.multiprocessors};
  }
  const bool in_threads = task == Task::pivoting_in_threads || task == Task::interior_in_threads;
  const int instances = in_threads ? kWarpSize : 1;
  const Uses uses = uses_of(task, setup.plan);
  Usher roomy(setup, 1, std::numeric_limits<int>::max());
  roomy.seat(uses.hot);
  const int size = roomy.shape().shared_size;
  const int warps = warps_for(task, setup.plan, size);
  const int usual = in_threads ? kMostWarpsOfThreads : kMostWarps / warps;
  const int blocks = wish.blocks > 0 ? wish.blocks : usual;

  const bool many = blocks >= kManyBlocks;
  const auto whole = static_cast<double>(device.shared_for_multiprocessor);
  const double chip =
      wish.kilobytes > 0 ? std::min(1024.0 * wish.kilobytes, whole) : (many ? 1 - kCacheShare : 1) * whole;
  const std::size_t share =
      std::max(static_cast<std::size_t>(chip) / blocks, kReservedBytes) - kReservedBytes;
  Usher usher(setup, instances,
              static_cast<std::int64_t>(std::min(share, device.shared_for_block) / sizeof(double)));
  const bool hot = usher.seat(uses.hot);
  const bool large = usher.seat(uses.large);
  usher.seat(uses.cold);
  BlockShape shape = usher.shape();
  shape.threads = in_threads ? kWarpSize : (wish.threads > 0 ? wish.threads : warps * kWarpSize);
  const int span = task == Task::general && size <= kMostForWideConvoy ? 2 : 1;
  return {shape, blocks * device.multiprocessors, hot && large, many && !in_threads ? span : 0};
}

}  // namespace

Tiling::Tiling(const SolverSetup& setup) {
  const kernels::Plan& plan = setup.plan;
  const Wish wish = wish_of_environment();
  const auto add = [&](Task task, bool planned) {
    blocks_[static_cast<int>(task)] = planned ? blocks_for(task, setup, wish) : Blocks{};
  };
  add(Task::reduction, plan.reduced);
  add(Task::pivoting, plan.pivots && !plan.by_threads);
  add(Task::full_steps, plan.full_steps && !is_curved(plan));  // There they take turns with `interior`.
  add(Task::general, true);
  add(Task::pivoting_in_threads, plan.pivots && plan.by_threads);
  add(Task::interior_in_threads, plan.by_threads);
  add(Task::with_cusolver,
      plan.dense && sizeof(double) * plan.n * plan.n > setup.properties.shared_for_block);
  add(Task::adjoint, true);
  const int usual = plan.by_threads ? kTinyChunkForMultiprocessor : kQueueForMultiprocessor;
  longest_queue_ = std::int64_t{setup.properties.multiprocessors} * (wish.queue > 0 ? wish.queue : usual);
}

std::int64_t Tiling::useful_workspaces(std::int64_t count) const {
  std::int64_t most = 1;
  for (const Blocks& blocks : blocks_) {
    if (const int each = blocks.shape.instances; blocks.most > 0) {
      most = std::max(most, each * std::min<std::int64_t>(blocks.most, (count + each - 1) / each));
    }
  }
  return most;
}

std::string Tiling::describe(Task task) const {
  const BlockShape& shape = (*this)[task].shape;
  const std::size_t kilobytes = sizeof(double) * (shape.shared_size - kFrameSize) / 1024;
  return (shape.instances > 1 ? "warps of lone threads"
                              : "blocks of " + std::to_string(shape.threads) + " threads") +
         " with " + std::to_string(kilobytes) + " kB on chip" +
         ((*this)[task].on_chip ? "" : " and the rest off it") +
         (task == Task::with_cusolver ? ", cuSOLVER" : "");
}

}  // namespace proxflock::cuda
