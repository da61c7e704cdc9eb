// One backward pass, as the kernels see it. The data and the solution come from a Job, as inputs and start.
#pragma once

#include <cstdint>

#include "kernels/core/job.hpp"

namespace proxflock::kernels {

/// The arrays that have a gradient, in the order of the host's table.
enum Differentiable : std::uint8_t {
  kOfP,
  kOfQ,
  kOfA,
  kOfL,
  kOfU,
  kOfLb,
  kOfUb,
  kOfG,
  kOfH,
  kOfL1,
  kOfL1Center,
  kOfSoftLinear,
  kOfSoftQuadratic,
  kOfTheta,
  kDifferentiableCount
};

/// The place of each value that the caller stores of a matrix.
struct StoredEntries {
  int count;
  const int* places;  ///< Their rows, and then their columns.
};

struct AdjointJob {
  Source x, y, z, w;  ///< The loss's gradient in each part of the solution.
  StoredEntries p, a, g;
  /// A gradient for each instance, or null. Where it is `summed`, the CPU instead adds to a sum in each lane.
  double* gradient[kDifferentiableCount];
  bool summed[kDifferentiableCount];
  std::int8_t* degenerate;  ///< Null where not wanted.
  /// For theta's gradient, a slope alone. Its row array * parameters + p is column p of that array's slope.
  Source slopes;
  double smoothing;  ///< Where not zero, the complementarity of the point that is differentiated.
};

/// The adjoint's tiles load the solution as this stage would load a warm start.
inline constexpr Stage kAdjointStage{.goal = Goal::optimum, .origin = Origin::caller};

}  // namespace proxflock::kernels
