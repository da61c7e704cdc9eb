#include "host/cuda/plugin/adjoint.hpp"

#include "host/cuda/plugin/resources.hpp"
#include "host/cuda/plugin/tiling.hpp"
#include "kernels/cuda/adjoint.hpp"

namespace proxflock::cuda {

static_assert(kMostLanes == kWarpSize, "a tile has at most a warp's lanes");

void queue_adjoint(const AdjointCall& call, cudaStream_t stream) {
  TileArguments tile{.plan = call.plan, .job = call.job, .stage = kernels::kAdjointStage};
  tile.window = {
      .shape = common_shape(call.plan), .slots = 1, .workspace = call.workspace, .common = call.common};
  if (call.first && call.plan.shared_p) {
    check(launch_prepare_common({tile, call.common + call.plan.layout.common_size, true}, stream),
          "launching prepare_common");
  }
  kernels::Plan with_adjoint = call.plan;
  with_adjoint.layout.size = call.workspace_size;
  tile.window.shape = choose_tiling(with_adjoint, call.properties, call.count).shape;
  tile.window.slots = call.count;
  check(launch_adjoint({tile, call.adjoint, call.workspace_size}, stream), "launching the adjoint");
}

}  // namespace proxflock::cuda
