// Goldfarb and Idnani's dual active-set method for a tiny n, with an instance in each lane.
//
// It keeps their two operators: H, the inverse of wP on the space that the active constraints leave free, and
// for each place the direction that moves its constraint alone. Taking a constraint in and releasing one are
// the same update of both, so lanes that do either stay in step. Soft constraints are as in search.hpp, but
// there are no springs.
#pragma once

#include "kernels/kkt/panel.hpp"
#include "kernels/search/pieces.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Array>
struct TinyForm {
  Array p;  ///< The lower triangle, by columns.
  Array q;
  Array rows;
};

/// The constraints are the N variables and then the rows, and term(c) gives each one's Kinked.
template <class Team, int N, class TermOf, class Real = RealOf<Team>, class Mask = MaskOf<Real>,
          class Array = ArrayOf<Team>>
class TinyPivoting {
 public:
  PROXFLOCK_INLINE TinyPivoting(const Tile<Team>& tile, const TinyForm<Array>& form, TermOf term)
      : tile_(tile),
        form_(form),
        term_(term),
        weight_(tile.get(Scalar::weight)),
        soft_(tile.plan.presolve.soft),
        count_(N + tile.plan.m),
        lower_(tile[Vector::tiny_bounds]),
        indicator_(tile[Vector::indicator]) {}

  /// Inverts wP by sweeping it. Returns where every pivot is above `least`.
  PROXFLOCK_INLINE Mask invert(double least) {
    for_triangle([&](int i, int j) { h_[i][j] = -cost(i, j); });
    Mask sound = everywhere<Real>(true);
    unrolled<N>([&](int k) {
      sound = sound && -h_[k][k] > least;
      const Real inverse = -1.0 / h_[k][k];
      Real column[N];
      unrolled<N>([&](int i) { column[i] = h(i, k); });
      for_triangle([&](int i, int j) {
        if (i == k || j == k) {
          h_[i][j] = i == j ? inverse : column[i == k ? j : i] * inverse;
        } else {
          h_[i][j] += column[i] * (column[j] * inverse);
        }
      });
    });
    return sound;
  }

  /// Of the inverse.
  [[nodiscard]] PROXFLOCK_INLINE Real trace() const {
    return sum_of([&](int j) { return h_[j][j]; });
  }

  /// Pivots the `going` lanes until they end or have taken `most`. Returns where one is infeasible; its
  /// multipliers are then the certificate.
  PROXFLOCK_INLINE Mask solve(Mask going, Real most) {
    copy_bounds();
    const auto q = form_.q;
    Real size = 0.0;
    unrolled<N>([&](int i) {
      x_[i] = -weight_ * sum_of([&](int j) { return h(i, j) * q[j]; });
      size += abs(x_[i]);
    });
    const Real least_curvature = kDependent * trace();
    Mask choosing = going;
    Mask infeasible = everywhere<Real>(false);
    for (int round = 0;; ++round) {
      fetch_ahead(2 * round);
      if (some(choosing)) {
        const Mask violated = choose(choosing, kNoise * (size + sum_of([&](int j) { return abs(x_[j]); })));
        going = going && (!choosing || (violated && pivots_ < most));
        pivots_ += only(going && choosing, 1.0);
      }
      if (!some(going)) {
        return infeasible;
      }
      fetch_ahead(2 * round + 1);
      const Step step = take_step(going, least_curvature);
      infeasible = infeasible || step.unending;
      going = going && !step.unending;
      choosing = step.arrives;
    }
  }

  [[nodiscard]] PROXFLOCK_INLINE Real x(int j) const { return x_[j]; }
  [[nodiscard]] PROXFLOCK_INLINE Real pivots() const { return pivots_; }

  /// sink(c, multiplier) for every constraint.
  template <class Sink>
  PROXFLOCK_INLINE void for_multipliers(Mask infeasible, Sink sink) const {
    Real signed_v[N];
    unrolled<N>(
        [&](int k) { signed_v[k] = side_of(member_[k]) * select(releasable_[k], max(v_[k], 0.0), v_[k]); });
    Real index = 1.0;
    for_count(count_, [&](int c) {
      Real y = only(infeasible && abs(chosen_) == index, side_of(chosen_));
      unrolled<N>([&](int k) { y = select(abs(member_[k]) == index, signed_v[k], y); });
      sink(c, soft_ ? y + only(!infeasible, term_(c).force(piece_of(c))) : y);
      index += 1.0;
    });
  }

 private:
  /// The rounding in a constraint's value, over the size of x.
  static constexpr double kNoise = 64 * kEpsilon;
  /// Less of H's first trace than this is no curvature, and a smaller ratio is none.
  static constexpr double kDependent = 1e-12;

  struct Step {
    Mask arrives;  ///< Or the offered constraint has crossed.
    Mask unending;
  };

  template <class Body>
  PROXFLOCK_INLINE static void for_triangle(Body body) {
    unrolled<N>([&](int i) {
      unrolled<N>([&](int j) {
        if (j <= i) {
          body(i, j);
        }
      });
    });
  }

  template <class Term>
  PROXFLOCK_INLINE static Real sum_of(Term term) {
    Real sum = term(0);
    unrolled<N - 1>([&](int j) { sum += term(j + 1); });
    return sum;
  }

  PROXFLOCK_INLINE static Real side_of(Real name) { return select(name > 0.0, Real(1.0), Real(-1.0)); }

  [[nodiscard]] PROXFLOCK_INLINE Real h(int i, int j) const { return i >= j ? h_[i][j] : h_[j][i]; }
  [[nodiscard]] PROXFLOCK_INLINE Real cost(int i, int j) const {
    return weight_ * form_.p[i >= j ? panel_column(N, j) + i : panel_column(N, i) + j];
  }

  PROXFLOCK_INLINE void fetch_ahead([[maybe_unused]] int lane) const {
    if constexpr (Team::kSerial) {
      if (lane < kWidth<Real>) {
        tile_.team.fetch_ahead(tile_.job.inputs.p, lane);
        tile_.team.fetch_ahead(tile_.job.inputs.a, lane);
      }
    }
  }

  // With soft terms: by constraint its piece and that one's caps, and the caps by place, and then that of the
  // constraint on its way in.
  [[nodiscard]] PROXFLOCK_INLINE Real& piece_of(int c) const { return upper_[count_ + 3 * c]; }
  [[nodiscard]] PROXFLOCK_INLINE Real& cap_of(int c, int upper) const {
    return upper_[count_ + 3 * c + 1 + upper];
  }
  [[nodiscard]] PROXFLOCK_INLINE Real& cap_at(int place) const { return upper_[4 * count_ + place]; }

  /// The N entries of a constraint's normal.
  [[nodiscard]] PROXFLOCK_INLINE Array normal_of(int c) const {
    return c < N ? indicator_ + (N - 1 - c) : form_.rows + static_cast<long>(c - N) * N;
  }

  PROXFLOCK_INLINE void enter(int c, Real piece) const {
    const Kinked<Real> term = term_(c);
    piece_of(c) = piece;
    lower_[c] = term.end(piece, -1.0);
    upper_[c] = term.end(piece, 1.0);
    cap_of(c, 0) = term.cap(piece, -1.0);
    cap_of(c, 1) = term.cap(piece, 1.0);
  }

  PROXFLOCK_INLINE void copy_bounds() const {
    unrolled<2 * N>([&](int k) { indicator_[k] = k == N - 1 ? 1.0 : 0.0; });
    for_count(soft_ ? N + 1 : 0, [&](int k) { cap_at(k) = 0.0; });
    for_count(count_, [&](int c) {
      if (soft_) {
        enter(c, 0.0);
      } else {
        const Kinked<Real> term = term_(c);
        lower_[c] = term.lower;
        upper_[c] = term.upper;
      }
    });
  }

  /// Moves the offered constraint, or the one at a place, to its next piece.
  PROXFLOCK_INLINE void cross(Mask crosses, Real place) const {
    Real name = chosen_;
    unrolled<N>([&](int k) { name = select(place == Real(k), member_[k], name); });
    for_lanes(crosses, [&](int lane) {
      const int c = static_cast<int>(abs(lane_of(name, lane))) - 1;
      enter(c, piece_of(c) + only(Team::mask(1U << lane), side_of(name)));
    });
  }

  /// Gives the `choosing` lanes their worst violation. Returns where it is above `margin`.
  PROXFLOCK_INLINE Mask choose(Mask choosing, Real margin) {
    Real worst = select(choosing, margin, Real(kInfinity));
    Real found = 0.0;
    Real index = 1.0;
    const auto consider = [&](int c, Real at) {
      const Real past = max(at - upper_[c], lower_[c] - at);
      found = select(past > worst, index, found);
      worst = max(past, worst);
      index += 1.0;
    };
    unrolled<N>([&](int c) { consider(c, x_[c]); });
    auto row = normal_of(N);
    for (int c = N; c < count_; ++c, row = row + N) {
      consider(c, sum_of([&](int j) { return row[j] * x_[j]; }));
    }
    const Mask violated = found > 0.0;
    if (!some(violated)) {
      return violated;
    }
    Real normal[N] = {};
    Real lower = 0.0;
    Real upper = 0.0;
    Real lower_cap = kInfinity;
    Real upper_cap = kInfinity;
    unrolled<kWidth<Real>>([&](int lane) {
      const int c = static_cast<int>(max(lane_of(found, lane), 1.0)) - 1;
      const auto entries = normal_of(c);
      const Mask own = Team::mask(1U << lane);
      unrolled<N>([&](int j) { normal[j] = select(own, entries[j], normal[j]); });
      lower = select(own, lower_[c], lower);
      upper = select(own, upper_[c], upper);
      if (soft_) {
        lower_cap = select(own, cap_of(c, 0), lower_cap);
        upper_cap = select(own, cap_of(c, 1), upper_cap);
      }
    });
    const Real at = sum_of([&](int j) { return normal[j] * x_[j]; });
    const Real sign = select(at - upper > lower - at, Real(1.0), Real(-1.0));
    unrolled<N>([&](int j) { normal_[j] = select(violated, sign * normal[j], normal_[j]); });
    chosen_ = select(violated, sign * found, chosen_);
    chosen_equal_ = (violated && lower == upper && min(lower_cap, upper_cap) == kInfinity) ||
                    (!violated && chosen_equal_);
    if (soft_) {
      cap_at(N) = select(violated, select(sign > 0.0, upper_cap, lower_cap), cap_at(N));
    }
    violation_ = select(violated, worst, violation_);
    raised_ = only(!violated, raised_);
    return violated;
  }

  /// Raises the chosen multiplier until its constraint holds, or another multiplier is zero.
  PROXFLOCK_INLINE Step take_step(Mask going, Real least_curvature) {
    Real z[N];
    Real ratio[N];
    unrolled<N>([&](int i) {
      z[i] = sum_of([&](int j) { return h(i, j) * normal_[j]; });
      ratio[i] = sum_of([&](int j) { return dual_[i][j] * normal_[j]; });
    });
    Real curvature = sum_of([&](int j) { return z[j] * normal_[j]; });
    const Mask independent = curvature > least_curvature && size_ < double{N};
    curvature = only(independent, curvature);
    Real room = violation_;  // The step is room / rate.
    Real rate = curvature;
    Real blocking = -1.0;
    unrolled<N>([&](int k) {
      const Mask sooner = releasable_[k] && ratio[k] > kDependent && v_[k] * rate < room * ratio[k];
      room = select(sooner, v_[k], room);
      rate = select(sooner, ratio[k], rate);
      blocking = select(sooner, Real(k), blocking);
    });
    Mask crosses = everywhere<Real>(false);
    if (soft_) {
      const auto consider = [&](Mask fills, Real left, Real speed, double place) {
        const Mask sooner = going && fills && left * rate < room * speed;
        room = select(sooner, left, room);
        rate = select(sooner, speed, rate);
        blocking = select(sooner, Real(place), blocking);
        crosses = crosses || sooner;
      };
      unrolled<N>([&](int k) {
        consider(releasable_[k] && ratio[k] < -kDependent, cap_at(k) - v_[k], -ratio[k], k);
      });
      consider(going, cap_at(N) - raised_, 1.0, N);
      cross(crosses, blocking);
    }
    const Mask unending = going && !(rate > 0.0);
    const Mask moves = going && !unending;
    const Mask arrives = moves && blocking < 0.0;
    const Real step = room / rate;
    unrolled<N>([&](int k) {
      x_[k] = select(moves && independent, x_[k] - step * z[k], x_[k]);
      v_[k] = select(unending, -ratio[k], select(moves, v_[k] - step * ratio[k], v_[k]));
    });
    raised_ += step;
    violation_ -= step * curvature;
    const Mask passes = crosses && blocking == double{N};
    const Mask releases = moves && !arrives && !passes;
    if (some(passes)) {
      unrolled<N>([&](int j) { z[j] = only(!passes, z[j]); });
      curvature = select(passes, Real(1.0), curvature);
    }
    if (some(releases)) {
      aim_at_release(releases, blocking, z, ratio, curvature);
    }
    update(arrives, releases, blocking, z, ratio, curvature);
    return {arrives || passes, unending};
  }

  /// Where a lane releases, the update is along that place's direction, and undoes its curvature.
  PROXFLOCK_INLINE void aim_at_release(Mask releases, Real blocking, Real (&z)[N], Real (&ratio)[N],
                                       Real& curvature) const {
    unrolled<N>([&](int k) {
      unrolled<N>([&](int j) { z[j] = select(releases && blocking == Real(k), dual_[k][j], z[j]); });
    });
    Real force[N];
    unrolled<N>([&](int i) { force[i] = -sum_of([&](int j) { return cost(i, j) * z[j]; }); });
    unrolled<N>([&](int k) {
      ratio[k] = select(releases, sum_of([&](int j) { return dual_[k][j] * force[j]; }), ratio[k]);
    });
    curvature = select(releases, sum_of([&](int j) { return z[j] * force[j]; }), curvature);
  }

  PROXFLOCK_INLINE void update(Mask arrives, Mask releases, Real blocking, const Real (&z)[N],
                               const Real (&ratio)[N], Real curvature) {
    const Real inverse = 1.0 / curvature;
    Real direction[N];
    unrolled<N>([&](int j) { direction[j] = z[j] * inverse; });
    for_triangle([&](int i, int j) { h_[i][j] -= z[i] * direction[j]; });
    Mask homeless = arrives;
    unrolled<N>([&](int k) {
      const Mask fills = homeless && member_[k] == 0.0;
      const Mask stays = !(releases && blocking == Real(k));
      homeless = homeless && !fills;
      unrolled<N>([&](int j) {
        dual_[k][j] = select(fills, direction[j], only(stays, dual_[k][j] - ratio[k] * direction[j]));
      });
      member_[k] = select(fills, chosen_, only(stays, member_[k]));
      v_[k] = select(fills, raised_, v_[k]);
      if (soft_) {
        cap_at(k) = select(fills, cap_at(N), cap_at(k));
      }
      releasable_[k] = (fills && !chosen_equal_) || (stays && releasable_[k]);
    });
    size_ += only(arrives, 1.0) - only(releases, 1.0);
  }

  const Tile<Team>& tile_;
  TinyForm<Array> form_;
  TermOf term_;
  Real weight_;
  bool soft_;
  int count_;
  // By constraint: the ends of its piece, which may be infinite.
  Array lower_;
  Array upper_ = lower_ + count_;
  Array indicator_;  ///< From N - 1 - j on, it is the normal of variable j's bounds.
  Real h_[N][N];     ///< The lower triangle. In a lane that has ended, it and `dual_` mean nothing.
  Real x_[N];
  // By place. A constraint's name is its index plus one, negated at its lower side. Its normal points
  // outwards.
  Real dual_[N][N] = {};
  Real member_[N] = {};
  Real v_[N] = {};
  Mask releasable_[N] = {};
  Real size_ = 0.0;
  Real pivots_ = 0.0;
  // The constraint on its way in.
  Real normal_[N] = {};
  Real chosen_ = 0.0;
  Mask chosen_equal_ = {};
  Real violation_ = 0.0;
  Real raised_ = 0.0;
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
