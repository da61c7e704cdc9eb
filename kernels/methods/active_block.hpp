// The shared reduction's problem in the space of the inequalities, for one instance: find v with
//
//     w = w0 - M v  in [lower, upper],    v > 0 only at an upper bound, and v < 0 only at a lower one.
//
// M is shared, and has a unit diagonal. The Newton point of an active set J solves M_JJ v_J = (w0 - b)_J. A
// step takes in the worst violations, and on its way to the new Newton point searches the dual objective
// exactly, releasing each constraint whose multiplier reaches zero. So it cannot cycle, and a constraint that
// depends on the active ones and releases none is a Farkas certificate. The inverse of M_JJ is updated, never
// refactored.
//
// Instances differ in J, so here a Real's lanes hold neighbouring entries of one instance.
#pragma once

#include "kernels/core/tile.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Entry i of an array whose Reals hold neighbouring entries.
template <class Real, class Array>
PROXFLOCK_INLINE double& entry(Array array, int i) {
  if constexpr (kWidth<Real> == 1) {
    return array[i];
  } else {
    return reinterpret_cast<double*>(array)[i];
  }
}

enum class BlockEnd : std::uint8_t { solved, infeasible, abandoned };

template <class Real, class Array>
class ActiveBlock {
 public:
  static constexpr int kStep = kWidth<Real>;
  /// Less curvature than this beside the active constraints is rounding: the new one depends on them.
  static constexpr double kDependent = 1e-11;
  /// A warm start leaves out the constraints that are nearly dependent.
  static constexpr double kSafeCurvature = 1e-7;
  /// A step takes in the violations that are at least this much of the worst.
  static constexpr double kEntering = 0.5;

  // By inequality. The caller fills the first four; `margin` is the violation that counts as none.
  Array w0, lower, upper, margin, w, excess;
  // By place in the active set. `side` is the multiplier's sign, or zero for an equality.
  Array v, side, member, column, ratio, inverse;
  int size = 0;
  int steps = 0;

  PROXFLOCK_INLINE ActiveBlock(const ReductionTables& tables, const double* matrix, Array scratch)
      : w0(scratch),
        lower(w0 + tables.stride / kStep),
        upper(lower + tables.stride / kStep),
        margin(upper + tables.stride / kStep),
        w(margin + tables.stride / kStep),
        excess(w + tables.stride / kStep),
        v(excess + tables.stride / kStep),
        side(v + tables.capacity / kStep),
        member(side + tables.capacity / kStep),
        column(member + tables.capacity / kStep),
        ratio(column + tables.capacity / kStep),
        inverse(ratio + tables.capacity / kStep),
        tables_(tables),
        matrix_(matrix),
        row_(tables.capacity / kStep) {}

  [[nodiscard]] PROXFLOCK_INLINE static double& at(Array array, int i) { return entry<Real>(array, i); }
  [[nodiscard]] PROXFLOCK_INLINE int index(int place) const {
    return static_cast<int>(to_bits(at(member, place)));
  }

  [[nodiscard]] PROXFLOCK_INLINE const Real* matrix_column(int i) const {
    return reinterpret_cast<const Real*>(matrix_ + static_cast<long>(i) * tables_.stride);
  }

  /// Makes inequality i active on a warm start's word. `settle` must follow.
  PROXFLOCK_INLINE void assume(int i, double sign) {
    const double curvature = project(i);
    if (curvature > kSafeCurvature && size + 1 < tables_.capacity) {
      append(i, sign, 0.0, curvature);
    }
  }

  /// Goes to the Newton point of the assumed constraints, and releases those that pull the wrong way.
  PROXFLOCK_INLINE void settle() {
    correct(w0);
    while (size > 0) {
      const auto wrongness = [&](int p) { return -(side[p] * v[p]); };
      const double worst = largest(wrongness);
      if (!(worst > 0.0)) {
        return;
      }
      const int place = find(wrongness, worst);
      add_multiple(v, inverse + place * row_, -at(v, place) / at(inverse + place * row_, place));
      release(place);
    }
  }

  /// On `infeasible`, v is the certificate.
  PROXFLOCK_INLINE BlockEnd solve(int most_steps) {
    for (steps = 1; steps <= most_steps; ++steps) {
      const double worst = evaluate();
      if (!(worst > 0.0)) {
        if (correct(w) < kAccurate) {
          return BlockEnd::solved;
        }
        settle_signs();
        continue;
      }
      if (steps == 1 && count_violations() > kHopeless * tables_.capacity) {
        return BlockEnd::abandoned;
      }
      for (int p = 0; p < tables_.stride / kStep; ++p) {
        for (unsigned bits = lane_bits(excess[p] >= TUNE(12, kEntering) * worst); bits != 0;
             bits &= bits - 1) {
          const BlockEnd end = take_in(p * kStep + first_lane(bits));
          if (end != BlockEnd::solved) {
            return end;
          }
        }
      }
    }
    return BlockEnd::abandoned;
  }

 private:
  /// One correction from this residual leaves nothing but rounding.
  static constexpr double kAccurate = 1e-7;
  /// With this many times more violations than room, a general method is the quicker way.
  static constexpr double kHopeless = 1.5;

  [[nodiscard]] PROXFLOCK_INLINE int packs() const { return (size + kStep - 1) / kStep; }

  [[nodiscard]] PROXFLOCK_INLINE static int first_lane(unsigned bits) {
    if constexpr (kStep == 1) {
      return 0;
    } else {
      return __builtin_ctz(bits);
    }
  }

  template <class Term>
  [[nodiscard]] PROXFLOCK_INLINE double largest(Term term) const {
    Real most = 0.0;
    for (int p = 0; p < packs(); ++p) {
      most = max(term(p), most);
    }
    return max_of_lanes(most);
  }

  template <class Term>
  [[nodiscard]] PROXFLOCK_INLINE int find(Term term, double value) const {
    for (int p = 0; p < packs(); ++p) {
      if (const unsigned bits = lane_bits(term(p) >= value); bits != 0) {
        return p * kStep + first_lane(bits);
      }
    }
    return 0;
  }

  [[nodiscard]] PROXFLOCK_INLINE double dot(Array a, Array b) const {
    Real sum = 0.0;
    for (int p = 0; p < packs(); ++p) {
      sum += a[p] * b[p];
    }
    return sum_of_lanes(sum);
  }

  PROXFLOCK_INLINE void add_multiple(Array to, Array from, double factor) const {
    for (int p = 0; p < packs(); ++p) {
      to[p] += factor * from[p];
    }
  }

  /// inverse += factor * u u'
  PROXFLOCK_INLINE void add_outer(Array u, double factor) const {
    for (int p = 0; p < packs(); ++p) {
      const Real scaled = factor * u[p];
      for (int j = 0; j < size; ++j) {
        inverse[j * row_ + p] += at(u, j) * scaled;
      }
    }
  }

  /// ratio = inverse * column, where column[j] = value(j).
  template <class Value>
  PROXFLOCK_INLINE void multiply(Value value) const {
    for (int j = 0; j < packs() * kStep; ++j) {
      at(column, j) = j < size ? value(j) : 0.0;
    }
    for (int p = 0; p < packs(); ++p) {
      Real even = 0.0;
      Real odd = 0.0;
      int j = 0;
      for (; j + 1 < size; j += 2) {
        even += at(column, j) * inverse[j * row_ + p];
        odd += at(column, j + 1) * inverse[(j + 1) * row_ + p];
      }
      ratio[p] = j < size ? even + odd + at(column, j) * inverse[j * row_ + p] : even + odd;
    }
  }

  /// Expresses inequality i through the active ones, in `ratio`. Returns the curvature that is left.
  [[nodiscard]] PROXFLOCK_INLINE double project(int i) const {
    const double* entries = matrix_ + static_cast<long>(i) * tables_.stride;
    multiply([&](int j) { return entries[index(j)]; });
    return entries[i] - dot(column, ratio);
  }

  /// Moves v so that the active entries of `values` would be at their bounds. Returns how far they were.
  PROXFLOCK_INLINE double correct(Array values) const {
    multiply([&](int j) { return at(values, index(j)) - at(at(side, j) > 0.0 ? upper : lower, index(j)); });
    add_multiple(v, ratio, 1.0);
    return largest([&](int p) { return abs(column[p]); });
  }

  PROXFLOCK_INLINE void settle_signs() const {
    for (int p = 0; p < packs(); ++p) {
      v[p] = only(side[p] * v[p] >= 0.0, v[p]);
    }
  }

  /// Renews w and `excess`. Returns the worst excess.
  [[nodiscard]] PROXFLOCK_INLINE double evaluate() const {
    Real worst = 0.0;
    for (int first = 0; first < tables_.stride / kStep; first += kReductionBlock) {
      Real sum[kReductionBlock];
      PROXFLOCK_UNROLL
      for (int p = 0; p < kReductionBlock; ++p) {
        sum[p] = w0[first + p];
      }
      for (int j = 0; j < size; ++j) {
        const Real* entries = matrix_column(index(j)) + first;
        PROXFLOCK_UNROLL
        for (int p = 0; p < kReductionBlock; ++p) {
          sum[p] -= at(v, j) * entries[p];
        }
      }
      PROXFLOCK_UNROLL
      for (int p = 0; p < kReductionBlock; ++p) {
        const Real room = margin[first + p];
        w[first + p] = sum[p];
        excess[first + p] =
            only(room > 0.0, max(sum[p] - upper[first + p], lower[first + p] - sum[p]) - room);
        worst = max(excess[first + p], worst);
      }
    }
    return max_of_lanes(worst);
  }

  [[nodiscard]] PROXFLOCK_INLINE double count_violations() const {
    Real count = 0.0;
    for (int p = 0; p < tables_.stride / kStep; ++p) {
      count += only(excess[p] > 0.0, 1.0);
    }
    return sum_of_lanes(count);
  }

  /// Gives inequality i the next place. Entries past `size` in a pack are zero throughout.
  PROXFLOCK_INLINE void enlist(int i, double sign, double multiplier) {
    if (size % kStep == 0) {
      v[size / kStep] = side[size / kStep] = ratio[size / kStep] = 0.0;
      for (int j = 0; j < size; ++j) {
        inverse[j * row_ + size / kStep] = 0.0;
      }
    }
    at(member, size) = from_bits(i);
    at(side, size) = at(lower, i) == at(upper, i) ? 0.0 : sign;
    at(v, size) = multiplier;
    at(margin, i) = -at(margin, i);  // Marks it as active.
    ++size;
  }

  /// Borders the inverse with the inequality that `project` has just seen.
  PROXFLOCK_INLINE void append(int i, double sign, double multiplier, double curvature) {
    enlist(i, sign, multiplier);
    for (int p = 0; p < packs(); ++p) {
      inverse[(size - 1) * row_ + p] = 0.0;
    }
    at(ratio, size - 1) = -1.0;
    add_outer(ratio, 1.0 / curvature);
  }

  /// Takes a constraint out of the inverse, and moves the last one to its place.
  PROXFLOCK_INLINE void release(int place) {
    const int last = size - 1;
    for (int p = 0; p < packs(); ++p) {
      column[p] = inverse[place * row_ + p];
    }
    add_outer(column, -1.0 / at(column, place));
    at(margin, index(place)) = -at(margin, index(place));
    for (int p = 0; p < packs(); ++p) {
      inverse[place * row_ + p] = inverse[last * row_ + p];
    }
    const auto close_up = [&](Array array) {
      at(array, place) = at(array, last);
      at(array, last) = 0.0;
    };
    for (int j = 0; j < last; ++j) {
      close_up(inverse + j * row_);
    }
    close_up(v);
    close_up(side);
    close_up(member);
    size = last;
  }

  /// Raises the multiplier of inequality i until it holds, if it is still violated.
  PROXFLOCK_INLINE BlockEnd take_in(int i) {
    double curvature = project(i);
    const double value = at(w0, i) - dot(column, v);
    const double sign = value > at(upper, i) ? 1.0 : -1.0;
    double violation = max(value - at(upper, i), at(lower, i) - value);
    if (!(violation > at(margin, i))) {
      return BlockEnd::solved;
    }
    if (size + 1 >= tables_.capacity) {
      return BlockEnd::abandoned;
    }
    for (double raised = 0.0;;) {
      // A multiplier reaches zero after a step of 1 / fall.
      const auto fall = [&](int p) {
        const Real rate = sign * side[p] * ratio[p];
        return only(rate > kDependent, rate / max(side[p] * v[p], 1e-200));
      };
      const double fastest = largest(fall);
      const bool independent = curvature > kDependent;
      if (independent && violation * fastest <= curvature) {
        add_multiple(v, ratio, -sign * violation / curvature);
        append(i, sign, sign * (raised + violation / curvature), curvature);
        return BlockEnd::solved;
      }
      if (!(fastest > 0.0)) {
        for (int p = 0; p < packs(); ++p) {
          v[p] = -sign * ratio[p];
        }
        enlist(i, sign, sign);
        return BlockEnd::infeasible;
      }
      const int place = find(fall, fastest);
      add_multiple(v, ratio, -sign / fastest);
      raised += 1.0 / fastest;
      violation -= max(curvature, 0.0) / fastest;
      release(place);
      curvature = project(i);
    }
  }

  const ReductionTables& tables_;
  const double* matrix_;
  int row_;
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
