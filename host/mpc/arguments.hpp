// Reads the arguments of a controller's calls, and finds the device that they ask for.
#pragma once

#include <string_view>
#include <vector>

#include "host/mpc/system.hpp"

namespace proxflock::mpc {

/// An argument that lies on a GPU.
struct OnGpu {
  std::string_view name;
  const void* data;
};

/// Those among a step's arrays.
[[nodiscard]] std::vector<OnGpu> on_gpu(const Data& x0, const Changes& changes);

/// The options, with the device that has these arrays. It throws where the options name another.
[[nodiscard]] Options placed(Options options, const std::vector<OnGpu>& arrays);

/// Whether the options name a GPU, and another device than this.
[[nodiscard]] bool moves_to_gpu(const Options& options, const Device& device);

/// Refuses bad options at once, rather than at the first step.
void check_options(Options options);

struct Revision {
  System system;
  Signals signals;
  Options options;
};

/// A model with the arrays that `changes` gives. It waits for the copies of those on a GPU, so that the
/// caller may then write to them on any stream.
[[nodiscard]] Revision revise(const System& system, const Signals& signals, const Options& options,
                              const Model& changes);

/// A step's arguments, checked. The first two outlive it.
struct Situation {
  const Data& x0;
  const Data& u_prev;
  Options options;
  Signals signals;
  Scenarios scenarios;
};

/// `others` are the call's other arrays on a GPU.
[[nodiscard]] Situation read_situation(const System& system, const Signals& signals, const Options& options,
                                       const Data& x0, const Changes& changes, std::vector<OnGpu> others);

}  // namespace proxflock::mpc
