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

#include "kernels/search/active_set.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// What each lane is given, by inequality, at the start of Vector::gram.
enum BlockInput : std::uint8_t {
  kFreeValues,  ///< w0
  kLowerBounds,
  kUpperBounds,
  kMargins,  ///< The violation that counts as none; zero past the last inequality.
  kGuesses,  ///< Multipliers, whose signs say what was active.
  kBlockInputs
};

/// M, which the batch shares, by columns.
template <class Real>
struct Coupling {
  const Real* columns;
  int packs;

  PROXFLOCK_INLINE const Real* operator[](int i) const { return columns + static_cast<long>(i) * packs; }
};

template <class Team, class Real = RealOf<Team>, class Array = ArrayOf<Team>>
class ActiveBlock {
 public:
  using Set = ActiveSet<Real, Array>;

  PROXFLOCK_INLINE ActiveBlock(const ReductionTables& tables, const Coupling<Real>& matrix, Array scratch,
                               int lane)
      : w0_(scratch + lane * kBlockInputs * matrix.packs),
        lower_(w0_ + kLowerBounds * matrix.packs),
        upper_(w0_ + kUpperBounds * matrix.packs),
        margin_(w0_ + kMargins * matrix.packs),
        w_(w0_ + kGuesses * matrix.packs),
        excess_(scratch + kWidth<Real> * kBlockInputs * matrix.packs),
        set_{tables.capacity / kWidth<Real>, excess_ + matrix.packs},
        matrix_(matrix),
        hopeless_(tables.hopeless < tables.count ? tables.hopeless : kInfinity) {}

  [[nodiscard]] PROXFLOCK_INLINE const Set& set() const { return set_; }

  /// Starts from the guessed active set, less what is nearly dependent or pulls the wrong way. `applied` says
  /// that the guesses are multipliers whose effect w0 already has.
  PROXFLOCK_INLINE void resume(bool applied) {
    for_marked([&](int p) { return lane_bits(w_[p] != 0.0); },
               [&](int i) {
                 const double guess = at(w_, i);
                 gather_column(i);
                 const double curvature = curvature_left(i);
                 for_count(applied ? matrix_.packs : 0, [&](int p) { w0_[p] += guess * matrix_[i][p]; });
                 if (curvature > kSafeCurvature && !set_.is_full()) {
                   enlist(i, guess > 0.0 ? 1.0 : -1.0, 0.0);
                   set_.border(curvature);
                 }
                 return true;
               });
    if (set_.size > 0) {
      correct(w0_);
    }
    const auto wrongness = [&](int p) { return -(set_.side[p] * set_.v[p]); };
    while (set_.largest(wrongness) > 0.0) {
      const int place = set_.find(wrongness, set_.largest(wrongness));
      const Array row = set_.inverse + place * set_.row;
      set_.add_multiple(set_.v, row, -at(set_.v, place) / at(row, place));
      release(place);
    }
  }

  /// Takes at most `steps`, and leaves there how many it took. On `infeasible`, the multipliers are the
  /// certificate. A `hasty` one is those of a point that has been driven far away: it proves as much where
  /// bounds absorb what it leaves, and it comes before M_JJ is nearly singular.
  PROXFLOCK_INLINE SearchEnd solve(int& steps, bool hasty) {
    const int most = steps;
    SearchEnd end = SearchEnd::solved;
    bool all = true;
    for (steps = 1; steps <= most; ++steps) {
      const double worst = evaluate(all);
      all = !(worst > 0.0);
      if (!(worst > 0.0)) {
        if (set_.size == 0 || correct(w_) < kAccurate) {
          return SearchEnd::solved;
        }
        for_count(set_.packs(), [&](int p) { set_.v[p] = only(set_.side[p] * set_.v[p] >= 0.0, set_.v[p]); });
        continue;
      }
      if (steps == 1 && hopeless_ < kInfinity && count_violations() + set_.size > hopeless_) {
        break;
      }
      if (steps == 1 && hasty) {
        far_ = kFar * (worst * worst + energy());
      }
      for_marked(
          [&](int p) {
            return lane_bits(excess_[p] >= (has_released_ ? kEntering : kFirstEntering) * worst);
          },
          [&](int i) { return (end = take_in(i)) == SearchEnd::solved; });
      if (end != SearchEnd::solved) {
        return end;
      }
    }
    return SearchEnd::abandoned;
  }

 private:
  /// A GPU thread would spill with more.
  static constexpr int kSumsAtOnce = Team::kSerial ? kPanelWidth : 2;
  /// Less curvature than this beside the active constraints is rounding: the new one depends on them.
  static constexpr double kDependent = 1e-11;
  /// With less than this the inverse's own errors could decide, so the projection is refined.
  static constexpr double kDoubtfulCurvature = 1e-6;
  /// With less than this a guess is left out.
  static constexpr double kSafeCurvature = 1e-7;
  /// A step takes in the violations that are at least this much of the worst.
  static constexpr double kEntering = 0.6;
  /// Until a constraint has been released, it is bolder.
  static constexpr double kFirstEntering = 0.45;
  /// One correction from this residual leaves nothing but rounding.
  static constexpr double kAccurate = 1e-7;
  /// Far, as a squared distance over that of the first violation.
  static constexpr double kFar = 1e4;

  [[nodiscard]] PROXFLOCK_INLINE static double& at(Array array, int i) { return Set::at(array, i); }

  /// visit(i) for the inequalities whose bits marked(pack) sets, while it returns true.
  template <class Marked, class Visit>
  PROXFLOCK_INLINE void for_marked(Marked marked, Visit visit) const {
    for_words<kWidth<Real>>(matrix_.packs, marked, [&](int first, unsigned bits) {
      while (bits != 0 && visit(first + lowest_bit(bits))) {
        bits &= bits - 1;
      }
      return bits == 0;
    });
  }

  /// sink(p, pack p of from - M_J factors) where wanted(p) holds.
  template <class From, class Wanted, class Sink>
  PROXFLOCK_INLINE void subtract_columns(From from, Array factors, Wanted wanted, Sink sink) const {
    const auto bit_of = [&](int p) { return wanted(p) ? 1U : 0U; };
    for_words<1>(matrix_.packs, bit_of, [&](int first, unsigned bits) {
      while (bits != 0) {
        int pack[kSumsAtOnce];
        Real sum[kSumsAtOnce];
        PROXFLOCK_UNROLL
        for (int k = 0; k < kSumsAtOnce; ++k) {  // A short block repeats its first pack.
          pack[k] = k == 0 || bits != 0 ? first + lowest_bit(bits) : pack[0];
          bits &= bits - 1;
          sum[k] = from[pack[k]];
        }
        for_count(set_.size, [&](int j) {
          const Real* entries = matrix_[set_.index(j)];
          const Real factor = at(factors, j);
          unrolled<kSumsAtOnce>([&](int k) { sum[k] -= factor * entries[pack[k]]; });
        });
        unrolled<kSumsAtOnce>([&](int k) { sink(pack[k], sum[k]); });
      }
      return true;
    });
  }

  /// Renews w and the excess over each margin, and returns the worst excess. No value moves further than x
  /// does in P's norm, so one that has room is left alone until x has travelled that far. Its excess is then
  /// minus that `travelled_`.
  [[nodiscard]] PROXFLOCK_INLINE double evaluate(bool all) const {
    Real worst = 0.0;
    const auto due = [&](int p) { return all || some(excess_[p] >= -travelled_); };
    subtract_columns(w0_, set_.v, due, [&](int p, Real value) {
      const Real margin = margin_[p];
      const Real past = max(value - upper_[p], lower_[p] - value) - margin;
      const Real excess = select(past > 0.0, past, -(travelled_ + past * past));
      w_[p] = value;
      excess_[p] = select(margin > 0.0, excess, only(margin == 0.0, -kInfinity));
      worst = max(excess_[p], worst);
    });
    return max_of_lanes(worst);
  }

  /// v'Mv, once w is fresh.
  [[nodiscard]] PROXFLOCK_INLINE double energy() const {
    double sum = 0.0;
    for_count(set_.size,
              [&](int j) { sum += at(set_.v, j) * (at(w0_, set_.index(j)) - at(w_, set_.index(j))); });
    return sum;
  }

  [[nodiscard]] PROXFLOCK_INLINE double count_violations() const {
    Real count = 0.0;
    for_count(matrix_.packs, [&](int p) { count += only(excess_[p] > 0.0, 1.0); });
    return sum_of_lanes(count);
  }

  /// Moves v so that the active entries of `values` would be at their bounds. Returns how far they were.
  PROXFLOCK_INLINE double correct(Array values) {
    set_.gather([&](int j) {
      return at(values, set_.index(j)) - at(at(set_.side, j) > 0.0 ? upper_ : lower_, set_.index(j));
    });
    set_.solve();
    set_.add_multiple(set_.v, set_.ratio, 1.0);
    return set_.largest([&](int p) { return abs(set_.column[p]); });
  }

  PROXFLOCK_INLINE void gather_column(int i) const {
    const Real* entries = matrix_[i];
    set_.gather([&](int j) { return entry<Real>(entries, set_.index(j)); });
  }

  /// Expresses the gathered inequality through the active ones, in `ratio`. Returns the curvature that is
  /// left.
  [[nodiscard]] PROXFLOCK_INLINE double curvature_left(int i) {
    set_.solve();
    return entry<Real>(matrix_[i], i) - set_.dot(set_.column, set_.ratio);
  }

  /// The same, with a step of iterative refinement where little is left. It overwrites w.
  [[nodiscard]] PROXFLOCK_INLINE double refined_curvature_left(int i) {
    const double curvature = curvature_left(i);
    if (curvature > kDoubtfulCurvature || set_.size == 0) {
      return curvature;
    }
    subtract_columns(
        matrix_[i], set_.ratio, [](int /*pack*/) { return true; }, [&](int p, Real left) { w_[p] = left; });
    for_count(set_.packs(), [&](int p) { set_.spare[p] = set_.ratio[p]; });
    set_.gather([&](int j) { return at(w_, set_.index(j)); });
    set_.solve();
    set_.add_multiple(set_.ratio, set_.spare, 1.0);
    return at(w_, i) - set_.dot(set_.column, set_.ratio);
  }

  // An active inequality's margin is negated, so that it is no candidate.
  PROXFLOCK_INLINE void enlist(int i, double sign, double multiplier) {
    at(margin_, i) = -at(margin_, i);
    set_.enlist(i, at(lower_, i) == at(upper_, i) ? 0.0 : sign, multiplier);
  }

  PROXFLOCK_INLINE void release(int place) {
    at(margin_, set_.index(place)) = -at(margin_, set_.index(place));
    set_.release(place);
  }

  /// Raises the multiplier of inequality i until it holds, if it is still violated.
  PROXFLOCK_INLINE SearchEnd take_in(int i) {
    gather_column(i);
    const double value = at(w0_, i) - set_.dot(set_.column, set_.v);
    const double sign = value > at(upper_, i) ? 1.0 : -1.0;
    double violation = max(value - at(upper_, i), at(lower_, i) - value);
    if (!(violation > at(margin_, i))) {
      return SearchEnd::solved;
    }
    if (set_.is_full()) {
      return SearchEnd::abandoned;
    }
    // An active multiplier reaches zero after a step of 1 / fall.
    const auto fall = [&](int p) {
      const Real rate = sign * set_.side[p] * set_.ratio[p];
      return only(rate > kDependent, rate / max(set_.side[p] * set_.v[p], 1e-200));
    };
    for (double raised = 0.0;; gather_column(i)) {
      const double curvature = refined_curvature_left(i);
      const double fastest = set_.largest(fall);
      const bool arrives = curvature > kDependent && violation * fastest <= curvature;
      if (!arrives && !(fastest > 0.0)) {
        for_count(set_.packs(), [&](int p) { set_.v[p] = -sign * set_.ratio[p]; });
        enlist(i, sign, sign);
        return SearchEnd::infeasible;
      }
      const int blocking = arrives ? 0 : set_.find(fall, fastest);
      const double step = arrives ? violation / curvature : 1.0 / fastest;
      set_.add_multiple(set_.v, set_.ratio, -sign * step);
      raised += step;
      travelled_ += violation * step;
      if (arrives || travelled_ > far_) {
        enlist(i, sign, sign * raised);
        set_.border(curvature);
        return travelled_ > far_ ? SearchEnd::infeasible : SearchEnd::solved;
      }
      violation -= max(curvature, 0.0) * step;
      release(blocking);
      has_released_ = true;
    }
  }

  // By inequality. w first holds the guesses.
  Array w0_, lower_, upper_, margin_, w_, excess_;
  Set set_;
  Coupling<Real> matrix_;
  double hopeless_;
  double travelled_ = 0.0;  ///< About what `solve` has added to v'Mv: a squared distance in P's norm.
  double far_ = kInfinity;
  bool has_released_ = false;
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
