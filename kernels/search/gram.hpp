// The basis of search.hpp for a Gram matrix M that is given, with a unit diagonal, and that a batch may
// share. A step evaluates the constraints once, and offers all of the worst violations.
#pragma once

#include "kernels/search/gram_inverse.hpp"
#include "kernels/search/search.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Crew, class Pack = typename Crew::Pack, class Array = typename Crew::Array>
class Gram {
 public:
  /// `scratch` has two arrays by inequality, and then GramInverse's by place. A search that is not the
  /// `first` has guesses whose effect w0 already has. The first may end with a hasty certificate: the
  /// multipliers of a point that has been driven far away. It proves as much where bounds absorb what it
  /// leaves, and it comes before M_JJ is nearly singular.
  PROXFLOCK_INLINE Gram(const Crew& crew, const ReductionTables& tables, double* matrix, Array inputs,
                        Array scratch, Array inverse, bool first, bool soft = false)
      : crew_(crew),
        packs_(tables.stride / Crew::kSize),
        matrix_(matrix),
        w0_(inputs),
        w_(scratch),
        set_{crew, tables.capacity / Crew::kSize, inverse, scratch + 2 * packs_},
        hopeless_(tables.hopeless < tables.count ? tables.hopeless : kInfinity),
        first_(crew.agreed(first)),
        soft_(soft) {}

  [[nodiscard]] PROXFLOCK_INLINE Places<Array> places() const {
    return {set_.packs(), set_.v, set_.side, set_.ratio, set_.spare};
  }
  [[nodiscard]] PROXFLOCK_INLINE int member(int place) const { return set_.index(place); }
  [[nodiscard]] PROXFLOCK_INLINE Pieces<Crew> pieces() const {
    return {soft_, packs_, w0_ + kGramPieces * packs_, lower_, upper_};
  }
  [[nodiscard]] PROXFLOCK_INLINE static Floors<double> floors() {
    return {kDependent, kDependent, kSafeCurvature};
  }

  template <class Visit>
  PROXFLOCK_INLINE void for_places(Visit visit) const {
    crew_.spread(set_.size, [&](int place) { visit(place, set_.index(place)); });
  }

  /// It offers them as if they held, and then one solve gives all their multipliers.
  template <class Settle, class Visit>
  PROXFLOCK_INLINE void for_guesses(Settle settle, Visit visit) {
    const Array guess = w0_ + kGuesses * packs_;
    if (first_ && hopeless_ < kInfinity &&
        crew_.agreed(count_above(guess, kTiny<double>, true) > hopeless_)) {
      hopeless_ = -1.0;
      return;
    }
    if (first_) {
      drop_poor_guess(crew_, pieces(), guess, w0_);
    }
    for_marked<Crew>(
        packs_, [&](int p) { return crew_.at_least(magnitude(guess[p]), kTiny<double>); },
        [&](int i) {
          crew_.each(first_ ? 0 : packs_, [&](int p) { w0_[p] += at(guess, i) * column(i)[p]; });
          if (settle(i, at(guess, i)) && !set_.is_full()) {
            gather(i);
            visit(Offer<double>{i, at(guess, i) > 0.0 ? 1.0 : -1.0, 0.0});
          }
          return true;
        });
    correct(w0_);
  }

  /// Where nothing is violated it corrects v, which takes a step unless that is accurate at once.
  PROXFLOCK_INLINE SearchEnd survey() {
    if (crew_.agreed(hopeless_ < 0.0)) {
      return SearchEnd::abandoned;
    }
    worst_ = evaluate(!(worst_ > 0.0));
    if (!(worst_ > 0.0)) {
      if (set_.size == 0 || correct(w_) < kAccurate) {
        return SearchEnd::solved;
      }
      crew_.each(set_.packs(),
                 [&](int p) { set_.v[p] = set_.side[p] * set_.v[p] >= 0.0 ? set_.v[p] : Pack{}; });
    } else if (!surveyed_) {
      if (hopeless_ < kInfinity && crew_.agreed(count_above(excess_, 0.0, false) + set_.size > hopeless_)) {
        return SearchEnd::abandoned;
      }
      far_ = first_ && !soft_ ? kFar * (worst_ * worst_ + energy()) : kInfinity;
    }
    surveyed_ = true;
    return SearchEnd::going;
  }

  template <class Visit>
  PROXFLOCK_INLINE SearchEnd choose(Visit visit) {
    SearchEnd end = SearchEnd::going;
    const auto among_worst = [&](int p) { return crew_.at_least(excess_[p], entering_ * worst_); };
    if (worst_ > 0.0) {
      for_marked<Crew>(packs_, among_worst, [&](int i) {
        gather(i);
        const double value = at(w0_, i) - set_.column_times(set_.v);
        const double violation = max(value - at(upper_, i), at(lower_, i) - value);
        if (crew_.agreed(violation > at(margin_, i))) {  // Those before it may have mended it.
          end = set_.is_full() ? SearchEnd::abandoned
                               : visit(Offer<double>{i, value > at(upper_, i) ? 1.0 : -1.0, violation});
        }
        return end == SearchEnd::going;
      });
    }
    return end;
  }

  /// It takes a step of iterative refinement where little curvature is left, which overwrites w.
  PROXFLOCK_INLINE double open() {
    set_.solve();
    const double own = pieces().compliance(offered_);
    const double curvature = Crew::at(column(offered_), offered_) + own - set_.column_times(set_.ratio);
    if (crew_.agreed(curvature > kDoubtfulCurvature) || set_.size == 0) {
      return curvature;
    }
    subtract_columns(
        column(offered_), set_.ratio, [](int /*pack*/) { return true; },
        [&](int p, Pack left) { w_[p] = left; });
    set_.copy(set_.spare, set_.ratio);
    set_.gather([&](int j) {
      return at(w_, set_.index(j)) - pieces().compliance(set_.index(j)) * at(set_.spare, j);
    });
    set_.solve();
    set_.add(set_.ratio, 1.0, set_.spare);
    return at(w_, offered_) + own - set_.column_times(set_.ratio);
  }

  PROXFLOCK_INLINE void move(double amount) const { set_.add(set_.v, -amount, set_.ratio); }
  PROXFLOCK_INLINE static void pass_over() {}
  PROXFLOCK_INLINE void push(int i, double force) const { keep(i, force); }
  PROXFLOCK_INLINE void keep(int i, double force) const {
    crew_.each(packs_, [&](int p) { w0_[p] -= force * column(i)[p]; });
  }
  PROXFLOCK_INLINE bool runs_off(double gain) { return crew_.agreed((travelled_ += gain) > far_); }

  PROXFLOCK_INLINE void enlist(double sign, double multiplier, double amount, double curvature) {
    move(amount);
    negate_margin(offered_);
    set_.enlist(offered_, pieces().is_equality(offered_) ? 0.0 : sign, multiplier, curvature);
  }

  PROXFLOCK_INLINE double release(int place) {
    negate_margin(set_.index(place));
    set_.release(place);
    entering_ = kEntering;
    gather(offered_);
    return open();
  }

  PROXFLOCK_INLINE void drop(int place) {
    const Array row = set_.inverse + place * set_.row;
    set_.add(set_.v, -at(set_.v, place) / at(row, place), row);
    negate_margin(set_.index(place));
    set_.release(place);
  }

 private:
  static constexpr int kSumsAtOnce = Crew::kSize > 1 ? kPanelWidth : 2;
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

  [[nodiscard]] PROXFLOCK_INLINE static double& at(Array array, int i) { return Crew::at(array, i); }
  [[nodiscard]] PROXFLOCK_INLINE auto column(int i) const {
    return crew_.view(matrix_ + static_cast<long>(i) * packs_ * Crew::kSize);
  }

  /// An active inequality's margin is negated, so that it is no candidate.
  PROXFLOCK_INLINE void negate_margin(int i) const {
    once(crew_, [&] { at(margin_, i) = -at(margin_, i); });
  }

  /// Readies an inequality to be offered.
  PROXFLOCK_INLINE void gather(int i) {
    const auto entries = column(offered_ = i);
    set_.gather([&](int j) { return Crew::at(entries, set_.index(j)); });
  }

  /// sink(p, pack p of from - M_J factors) where wanted(p) holds.
  template <class From, class Wanted, class Sink>
  PROXFLOCK_INLINE void subtract_columns(From from, Array factors, Wanted wanted, Sink sink) const {
    crew_.sync();
    for_words<1>(
        packs_, [&](int p) { return wanted(p) ? 1U : 0U; },
        [&](int first, unsigned bits) {
          while (bits != 0) {
            int pack[kSumsAtOnce];
            Pack sum[kSumsAtOnce];
            PROXFLOCK_UNROLL
            for (int k = 0; k < kSumsAtOnce; ++k) {  // A short block repeats its first pack.
              pack[k] = k == 0 || bits != 0 ? first + lowest_bit(bits) : pack[0];
              bits &= bits - 1;
              sum[k] = from[pack[k]];
            }
            for_count(set_.size, [&](int j) {
              const auto entries = column(set_.index(j));
              const double factor = at(factors, j);
              unrolled<kSumsAtOnce>([&](int k) { sum[k] -= factor * entries[pack[k]]; });
            });
            unrolled<kSumsAtOnce>([&](int k) { sink(pack[k], sum[k]); });
          }
          return true;
        });
    crew_.sync();
  }

  /// Renews w and the excess over each margin, and returns the worst excess. No value moves further than x
  /// does in P's norm, so one that has room is left alone until x has travelled that far. Its excess is then
  /// minus that `travelled_`.
  [[nodiscard]] PROXFLOCK_INLINE double evaluate(bool all) const {
    Pack worst{};
    const auto due = [&](int p) { return all || crew_.at_least(excess_[p], -travelled_) != 0; };
    subtract_columns(w0_, set_.v, due, [&](int p, Pack value) {
      const Pack margin = margin_[p];
      const Pack past = larger(value - upper_[p], lower_[p] - value) - margin;
      const Pack excess = past > 0.0 ? past : -(travelled_ + past * past);
      w_[p] = value;
      excess_[p] = margin > 0.0 ? excess : (margin == 0.0 ? -kInfinity - Pack{} : Pack{});
      worst = larger(excess_[p], worst);
    });
    return crew_.max(worst);
  }

  /// v'Mv, once w is fresh.
  [[nodiscard]] PROXFLOCK_INLINE double energy() const {
    double sum = 0.0;
    for_count(set_.size, [&](int place) {
      const int i = set_.index(place);
      sum += at(set_.v, place) * (at(w0_, i) - at(w_, i));
    });
    return sum;
  }

  [[nodiscard]] PROXFLOCK_INLINE double count_above(Array values, double least, bool magnitudes) const {
    Pack count{};
    for_count(packs_, [&](int p) {
      count += (magnitudes ? magnitude(values[p]) : values[p]) > least ? 1.0 - Pack{} : Pack{};
    });
    return crew_.sum(count);
  }

  /// Moves v so that the active entries of `values` would be at their bounds. Returns how far they were.
  PROXFLOCK_INLINE double correct(Array values) {
    set_.gather([&](int j) {
      const int i = set_.index(j);
      const double past = at(values, i) - at(at(set_.side, j) > 0.0 ? upper_ : lower_, i);
      return soft_ ? past - pieces().compliance(i) * at(set_.v, j) : past;
    });
    set_.solve();
    set_.add(set_.v, 1.0, set_.ratio);
    return largest(crew_, set_.packs(), [&](int p) { return magnitude(set_.column[p]); });
  }

  Crew crew_;
  int packs_;
  double* matrix_;  ///< By columns.
  // By inequality.
  Array w0_;
  Array lower_ = w0_ + kLowerBounds * packs_;
  Array upper_ = w0_ + kUpperBounds * packs_;
  Array margin_ = w0_ + kMargins * packs_;
  Array w_;
  Array excess_ = w_ + packs_;
  GramInverse<Crew> set_;
  double hopeless_;  ///< Negative once a guess has shown that it is.
  double worst_ = 0.0;
  double entering_ = kFirstEntering;
  double travelled_ = 0.0;  ///< About what the search has added to v'Mv: a squared distance in P's norm.
  double far_ = kInfinity;
  int offered_ = 0;
  bool first_;
  bool soft_;
  bool surveyed_ = false;
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
