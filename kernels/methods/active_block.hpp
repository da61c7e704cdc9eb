// The reduction's problem in the space of the inequalities, for one instance: find v with
//
//     w = w0 - M v  in [lower, upper],    v > 0 only at an upper bound, and v < 0 only at a lower one.
//
// M has a unit diagonal. The Newton point of an active set J solves M_JJ v_J = (w0 - b)_J. A
// step takes in the worst violations, and on its way to the new Newton point searches the dual objective
// exactly, releasing each constraint whose multiplier reaches zero. So it cannot cycle, and a constraint that
// depends on the active ones and releases none is a Farkas certificate. The inverse of M_JJ is updated, never
// refactored.
//
// Instances differ in J, so here a Real's lanes hold neighbouring entries of one instance.
#pragma once

#include "kernels/methods/coupling.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// What each lane is given, by inequality, at the start of Vector::active_block.
enum BlockInput : std::uint8_t {
  kFreeValues,  ///< w0
  kLowerBounds,
  kUpperBounds,
  kMargins,  ///< The violation that counts as none; zero past the last inequality.
  kGuesses,  ///< Multipliers, whose signs say what was active.
  kBlockInputs
};

enum class BlockEnd : std::uint8_t { solved, infeasible, abandoned };

template <class Team, class Real = RealOf<Team>, class Array = ArrayOf<Team>>
class ActiveBlock {
 public:
  static constexpr int kStep = kWidth<Real>;
  /// Less curvature than this beside the active constraints is rounding: the new one depends on them.
  static constexpr double kDependent = 1e-11;
  /// A warm start leaves out the constraints that are nearly dependent.
  static constexpr double kSafeCurvature = 1e-7;
  /// A step takes in the violations that are at least this much of the worst.
  static constexpr double kEntering = 0.5;

  /// With less curvature than this, the inverse's own errors could decide, so the projection is refined.
  static constexpr double kDoubtfulCurvature = 1e-6;

  // By inequality. `w` first holds the guesses.
  Array w0, lower, upper, margin, w, excess;
  // By place in the active set. `side` is the multiplier's sign, or zero for an equality.
  Array v, side, member, column, ratio, spare, inverse;
  int size = 0;
  int steps = 0;

  PROXFLOCK_INLINE ActiveBlock(const ReductionTables& tables, const Coupling<Real>& matrix, Array scratch,
                               int lane)
      : w0(scratch + lane * kBlockInputs * matrix.packs),
        lower(w0 + kLowerBounds * matrix.packs),
        upper(w0 + kUpperBounds * matrix.packs),
        margin(w0 + kMargins * matrix.packs),
        w(w0 + kGuesses * matrix.packs),
        excess(scratch + kStep * kBlockInputs * matrix.packs),
        v(excess + matrix.packs),
        side(v + tables.capacity / kStep),
        member(side + tables.capacity / kStep),
        column(member + tables.capacity / kStep),
        ratio(column + tables.capacity / kStep),
        spare(ratio + tables.capacity / kStep),
        inverse(spare + tables.capacity / kStep),
        count_(tables.count),
        capacity_(tables.capacity),
        hopeless_(tables.hopeless),
        matrix_(matrix),
        row_(tables.capacity / kStep) {}

  [[nodiscard]] PROXFLOCK_INLINE static double& at(Array array, int i) { return entry<Real>(array, i); }
  [[nodiscard]] PROXFLOCK_INLINE int index(int place) const {
    return static_cast<int>(to_bits(at(member, place)));
  }

  /// Starts from the guessed active set, less what is nearly dependent. `applied` says that the guesses are
  /// multipliers whose effect w0 already has.
  PROXFLOCK_INLINE void resume(bool applied) {
    if constexpr (Team::kSerial) {
      matrix_.form_all([&](int p) { return lane_bits(w[p] != 0.0); });
    }
    for (int p = 0; p < matrix_.packs; ++p) {
      for (unsigned bits = lane_bits(w[p] != 0.0); bits != 0; bits &= bits - 1) {
        const int i = p * kStep + first_lane<Real>(bits);
        const double guess = at(w, i);
        const double curvature = project(i);
        for (int other = 0; applied && other < matrix_.packs; ++other) {
          w0[other] += guess * matrix_[i][other];
        }
        if (curvature > kSafeCurvature && size + 1 < capacity_) {
          append(i, guess > 0.0 ? 1.0 : -1.0, 0.0, curvature);
        }
      }
    }
    if (size > 0) {
      settle();
    }
  }

  /// Goes to the Newton point of the active set, and releases those that pull the wrong way.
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

  /// On `infeasible`, v is the certificate. A `hasty` one is the multipliers of a point that has been driven
  /// far away, which proves as much where bounds absorb what it leaves, and comes before M_JJ is nearly
  /// singular.
  PROXFLOCK_INLINE BlockEnd solve(int most_steps, bool hasty) {
    for (steps = 1; steps <= most_steps; ++steps) {
      const double worst = evaluate();
      if (!(worst > 0.0)) {
        if (size == 0 || correct(w) < kAccurate) {
          return BlockEnd::solved;
        }
        settle_signs();
        continue;
      }
      if (steps == 1 && hopeless_ < count_ && count_violations() + size > hopeless_) {
        return BlockEnd::abandoned;
      }
      if (steps == 1 && hasty) {
        far_ = kFar * (worst * worst + energy());
      }
      const auto entering = [&](int p) { return lane_bits(excess[p] >= kEntering * worst); };
      if constexpr (Team::kSerial) {
        matrix_.form_all(entering);
      }
      for (int p = 0; p < matrix_.packs; ++p) {
        for (unsigned bits = entering(p); bits != 0; bits &= bits - 1) {
          const BlockEnd end = take_in(p * kStep + first_lane<Real>(bits));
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
  /// Far, as a squared distance over that of the first violation.
  static constexpr double kFar = 1e4;

  [[nodiscard]] PROXFLOCK_INLINE int packs() const { return (size + kStep - 1) / kStep; }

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
        return p * kStep + first_lane<Real>(bits);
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
    for_blocks([&](int first, auto width) {
      Real scaled[decltype(width)::kValue];
      for_count(width, [&](int p) { scaled[p] = factor * u[first + p]; });
      for (int j = 0; j < size; ++j) {
        const Real by = at(u, j);
        const Array row = inverse + (j * row_ + first);
        for_count(width, [&](int p) { row[p] += by * scaled[p]; });
      }
    });
  }

  /// body(first, Fixed<width>) over the packs of the active set.
  template <class Body>
  PROXFLOCK_INLINE void for_blocks(Body body) const {
    for (int first = 0; first < packs(); first += kPanelWidth) {
      with_width(packs() - first, [&](auto width) { body(first, width); });
    }
  }

  /// ratio = inverse * column, where column[j] = value(j).
  template <class Value>
  PROXFLOCK_INLINE void multiply(Value value) const {
    if (size == 0) {
      return;
    }
    column[packs() - 1] = 0.0;
    for_count(size, [&](int j) { at(column, j) = value(j); });
    for_blocks([&](int first, auto width) {
      Real even[decltype(width)::kValue] = {};
      Real odd[decltype(width)::kValue] = {};
      const auto add_row = [&](Real* sum, int j) {
        const Real by = at(column, j);
        for_count(width, [&](int p) { sum[p] += by * inverse[j * row_ + first + p]; });
      };
      int j = 0;
      for (; j + 1 < size; j += 2) {
        add_row(even, j);
        add_row(odd, j + 1);
      }
      if (j < size) {
        add_row(even, j);
      }
      for_count(width, [&](int p) { ratio[first + p] = even[p] + odd[p]; });
    });
  }

  /// Expresses inequality i through the active ones, in `ratio`. Returns the curvature that is left.
  [[nodiscard]] PROXFLOCK_INLINE double project(int i) const {
    const Real* entries = matrix_[i];
    multiply([&](int j) { return entry<Real>(entries, index(j)); });
    return entry<Real>(entries, i) - dot(column, ratio);
  }

  /// `project`, with a step of iterative refinement where little curvature is left. It overwrites w.
  [[nodiscard]] PROXFLOCK_INLINE double refined(int i, double curvature) const {
    if (curvature > kDoubtfulCurvature || size == 0) {
      return curvature;
    }
    subtract_columns(matrix_[i], ratio, [&](int p, Real left) { w[p] = left; });
    for_count(packs(), [&](int p) { spare[p] = ratio[p]; });
    multiply([&](int j) { return at(w, index(j)); });
    add_multiple(ratio, spare, 1.0);
    return at(w, i) - dot(column, ratio);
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

  /// sink(p, pack p of from - M_J factors)
  template <class From, class Sink>
  PROXFLOCK_INLINE void subtract_columns(From from, Array factors, Sink sink) const {
    for_pack_blocks(matrix_.packs, [&](int first, auto width) {
      Real sum[decltype(width)::kValue];
      for_count(width, [&](int p) { sum[p] = from[first + p]; });
      for (int j = 0; j < size; ++j) {
        const Real* entries = matrix_[index(j)] + first;
        const Real factor = at(factors, j);
        for_count(width, [&](int p) { sum[p] -= factor * entries[p]; });
      }
      for_count(width, [&](int p) { sink(first + p, sum[p]); });
    });
  }

  /// Renews w and `excess`. Returns the worst excess.
  [[nodiscard]] PROXFLOCK_INLINE double evaluate() const {
    Real worst = 0.0;
    subtract_columns(w0, v, [&](int p, Real value) {
      w[p] = value;
      excess[p] = only(margin[p] > 0.0, max(value - upper[p], lower[p] - value) - margin[p]);
      worst = max(excess[p], worst);
    });
    return max_of_lanes(worst);
  }

  /// v'Mv, once w is fresh.
  [[nodiscard]] PROXFLOCK_INLINE double energy() const {
    double sum = 0.0;
    for_count(size, [&](int j) { sum += at(v, j) * (at(w0, index(j)) - at(w, index(j))); });
    return sum;
  }

  [[nodiscard]] PROXFLOCK_INLINE double count_violations() const {
    Real count = 0.0;
    for (int p = 0; p < matrix_.packs; ++p) {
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
    if (size + 1 >= capacity_) {
      return BlockEnd::abandoned;
    }
    for (double raised = 0.0;;) {
      curvature = refined(i, curvature);
      // A multiplier reaches zero after a step of 1 / fall.
      const auto fall = [&](int p) {
        const Real rate = sign * side[p] * ratio[p];
        return only(rate > kDependent, rate / max(side[p] * v[p], 1e-200));
      };
      const double fastest = largest(fall);
      const bool independent = curvature > kDependent;
      if (independent && violation * fastest <= curvature) {
        add_multiple(v, ratio, -sign * violation / curvature);
        travelled_ += violation * violation / curvature;
        append(i, sign, sign * (raised + violation / curvature), curvature);
        return travelled_ > far_ ? BlockEnd::infeasible : BlockEnd::solved;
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
      travelled_ += violation / fastest;
      if (travelled_ > far_) {
        enlist(i, sign, sign * raised);
        return BlockEnd::infeasible;
      }
      violation -= max(curvature, 0.0) / fastest;
      release(place);
      curvature = project(i);
    }
  }

  int count_;
  int capacity_;
  int hopeless_;
  Coupling<Real> matrix_;
  int row_;
  double travelled_ = 0.0;  ///< About what `solve` has added to v'Mv: a squared distance in P's norm.
  double far_ = kInfinity;
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
