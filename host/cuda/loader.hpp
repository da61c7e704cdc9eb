// Finds and opens the CUDA plug-in, and turns its outcomes into exceptions.
#pragma once

#include <string>

#include "host/cuda/interface.hpp"

namespace proxflock::cuda {

struct LoadedPlugin {
  std::string path;
  Functions functions;
};

/// The plug-in that PROXFLOCK_CUDA_PLUGIN names, or else the one installed with the library. It stays open
/// for the life of the process. Throws DeviceError, which says what is missing.
[[nodiscard]] const LoadedPlugin& load_plugin();

/// Throws the exception that stands for a failure.
void raise(Outcome outcome, const Message& message);

template <class Function, class... Arguments>
void call(Function function, Arguments... arguments) {
  Message message;
  raise(function(arguments..., &message), message);
}

}  // namespace proxflock::cuda
