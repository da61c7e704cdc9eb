// The proximal operators that the library offers on their own, as one batch operation for both devices:
//
//     prox(x) = the minimiser over p of  gamma * g(p) + |p - x|^2 / 2
//
// A NaN, a negative gamma or an empty interval gives NaN.
#pragma once

#include <cstdint>

#include "kernels/core/real.hpp"

namespace proxflock::batch {

/// A bound that is NaN is no bound.
PROXFLOCK_SHARED_INLINE double clipped(double value, double lower, double upper) {
  const double raised = value < lower ? lower : value;
  return raised > upper ? upper : raised;
}

/// A parameter of an operator. A stride of zero shares it between the instances, or between the entries.
struct Parameter {
  const double* data;  ///< Null where every value is `fill`.
  std::int64_t instance_stride;
  std::int64_t entry_stride;
  double fill;

  PROXFLOCK_SHARED_INLINE double operator()(std::int64_t instance, std::int64_t entry) const {
    return data == nullptr ? fill : data[(instance * instance_stride) + (entry * entry_stride)];
  }
};

struct Prox {
  enum class Kind : std::uint8_t { l0, l1, l2, box, cone };

  Kind kind;
  std::int64_t length;  ///< Of one instance.
  const double* in;
  double* out;       ///< It may be `in`.
  Parameter first;   ///< gamma, or the lower bound.
  Parameter second;  ///< The upper bound.

  /// The calls that one instance takes. The Euclidean norm ties its entries together, so it takes one.
  [[nodiscard]] PROXFLOCK_SHARED_INLINE std::int64_t calls() const {
    return kind == Kind::l2 || kind == Kind::cone ? 1 : length;
  }

  PROXFLOCK_SHARED_INLINE void operator()(std::int64_t instance, std::int64_t entry) const {
    const std::int64_t at = (instance * length) + entry;
    if (kind == Kind::l2) {
      shrink(in + at, first(instance, 0), out + at);
    } else if (kind == Kind::cone) {
      project_on_cone(in + at, out + at);
    } else if (kind == Kind::box) {
      out[at] = project(in[at], first(instance, entry), second(instance, entry));
    } else {
      out[at] = threshold(in[at], first(instance, entry));
    }
  }

 private:
  PROXFLOCK_SHARED_INLINE static double project(double x, double lower, double upper) {
    return lower <= upper ? clipped(x, lower, upper) : kernels::kNaN;
  }

  /// At |x| = sqrt(2 gamma) both 0 and x minimise the l0 problem, and this gives 0.
  [[nodiscard]] PROXFLOCK_SHARED_INLINE double threshold(double x, double gamma) const {
    const double dead_zone = kind == Kind::l1 ? gamma : __builtin_sqrt(2 * gamma);
    const double outside = kind == Kind::l1 ? x - __builtin_copysign(gamma, x) : x;
    const double value = __builtin_fabs(x) <= dead_zone ? 0 : outside;
    return gamma >= 0 ? value : kernels::kNaN;
  }

  /// The norm of x from entry `first` on, over the `largest` of all its entries. Those squares can neither
  /// overflow nor all vanish.
  PROXFLOCK_SHARED_INLINE double relative_norm(const double* x, std::int64_t first, double& largest) const {
    largest = 0x1p-1022;
    for (std::int64_t j = 0; j < length; ++j) {
      largest = __builtin_fabs(x[j]) > largest ? __builtin_fabs(x[j]) : largest;
    }
    double squares = 0;
    for (std::int64_t j = first; j < length; ++j) {
      squares += (x[j] / largest) * (x[j] / largest);
    }
    return __builtin_sqrt(squares);
  }

  PROXFLOCK_SHARED_INLINE void project_on_cone(const double* x, double* result) const {
    double largest = 0;
    const double norm = relative_norm(x, 1, largest);
    const double head = x[0] / largest;
    const double height = norm <= -head ? 0 : 0.5 * (head + norm);
    const bool inside = norm <= head;
    result[0] = inside ? x[0] : height * largest;
    const double kept = inside ? 1 : (height == 0 ? 0 : height / norm);
    for (std::int64_t j = 1; j < length; ++j) {
      result[j] = (kept * x[j]) + 0.0;
    }
  }

  PROXFLOCK_SHARED_INLINE void shrink(const double* x, double gamma, double* result) const {
    double largest = 0;
    const double norm = relative_norm(x, 0, largest);
    const double kept = gamma / largest >= norm ? 0 : 1 - (gamma / largest / norm);
    for (std::int64_t j = 0; j < length; ++j) {
      result[j] = gamma >= 0 ? (kept * x[j]) + 0.0 : kernels::kNaN;
    }
  }
};

}  // namespace proxflock::batch
