#include "host/cuda/plugin/tiling.hpp"

#include <algorithm>
#include <bit>

namespace proxflock::cuda {
namespace {

static_assert(kMostLanes == kWarpSize, "a tile has at most a warp's lanes");

/// The sparse solver reads as many indices as values. With a whole warp on one entry, each is a broadcast,
/// and the merges of its rows do not diverge.
constexpr int kSparseLaneBits = 5;
/// The dense solver reads no indices, and has work for more threads in each instance.
constexpr int kDenseLaneBits = 4;
/// Four lanes still fill a sector, and leave more threads to each large dense instance.
constexpr int kCusolverLaneBits = 2;
/// A tile in shared memory is a smaller block, so that several fit on a multiprocessor.
constexpr int kSharedThreads = 128;
/// A multiprocessor must keep at least one in this many of its threads resident.
constexpr int kLeastOccupancy = 4;
/// What the system keeps of the shared memory for each block.
constexpr std::size_t kReservedBytes = 1024;

/// A thread for each row and column; more would have nothing to do.
int useful_members(const kernels::Plan& plan) {
  return static_cast<int>(std::bit_ceil(static_cast<unsigned>(std::clamp(plan.n + plan.m, 1, kMostThreads))));
}

int bits_of(int power) { return std::countr_zero(static_cast<unsigned>(power)); }

/// A batch too small for a tile on each multiprocessor gets narrower tiles, with more threads for an
/// instance.
TileShape shape_for(int lane_bits, int threads, const kernels::Plan& plan, const Properties& device,
                    std::int64_t count) {
  while (lane_bits > 0 && count <= (std::int64_t{device.multiprocessors} << (lane_bits - 1))) {
    --lane_bits;
  }
  return {.lane_bits = lane_bits,
          .members = std::clamp(useful_members(plan), kWarpSize >> lane_bits, threads >> lane_bits),
          .in_shared = false};
}

bool fits_shared_memory(const TileShape& shape, const kernels::Plan& plan, const Properties& device) {
  const std::size_t bytes = shape.shared_bytes(plan.layout.size);
  const auto blocks = static_cast<int>(device.shared_for_multiprocessor / (bytes + kReservedBytes));
  return bytes <= device.shared_for_block &&
         blocks * shape.threads() * kLeastOccupancy >= device.threads_for_multiprocessor;
}

}  // namespace

Tiling choose_tiling(const kernels::Plan& plan, const Properties& device, std::int64_t count) {
  Tiling tiling{};
  tiling.cusolver = plan.dense && sizeof(double) * plan.n * plan.n > device.shared_for_block;
  const int members = useful_members(plan);
  if (members <= kWarpSize) {
    tiling.shape = shape_for(bits_of(std::min(kSharedThreads / members, kWarpSize)), kSharedThreads, plan,
                             device, count);
    tiling.shape.in_shared = true;
  }
  if (!tiling.shape.in_shared || !fits_shared_memory(tiling.shape, plan, device)) {
    const int lane_bits = plan.dense ? kDenseLaneBits : kSparseLaneBits;
    tiling.shape =
        shape_for(tiling.cusolver ? kCusolverLaneBits : lane_bits, kMostThreads, plan, device, count);
  }
  tiling.most_slots = device.multiprocessors * kTilesForMultiprocessor * tiling.shape.lanes();
  return tiling;
}

TileShape common_shape(const kernels::Plan& plan) {
  return {.lane_bits = 0, .members = std::max(useful_members(plan) / 2, kWarpSize), .in_shared = false};
}

std::string to_string(const Tiling& tiling) {
  return "tiles of " + std::to_string(tiling.shape.lanes()) + " x " + std::to_string(tiling.shape.members) +
         " threads in " + (tiling.shape.in_shared ? "shared" : "global") + " memory" +
         (tiling.cusolver ? ", cuSOLVER" : "");
}

}  // namespace proxflock::cuda
