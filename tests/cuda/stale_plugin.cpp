// A plug-in of another version, which the loader must refuse without calling it.
#include "host/cuda/interface.hpp"

const proxflock::cuda::Plugin* proxflock_cuda_plugin() {
  static constexpr proxflock::cuda::Plugin kPlugin{.interface_version = 0, .release = "0.0.1"};
  return &kPlugin;
}
