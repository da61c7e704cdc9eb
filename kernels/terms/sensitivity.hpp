// The terms' `sensitivity`: how a multiplier follows its constraint's value and data, dv = C dx / E. At a
// solution that goes by the piece in Vector::held, and on the central path by the barrier's variables. Only
// the adjoint needs it, so it has its own `for_sensitivities`.
#pragma once

#include "kernels/terms/terms.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// What is linearised: a solution, one that is being polished, or a point of the central path.
enum class Point : std::uint8_t { solution, polished, central };

/// A side of a solution is clearly active where its slack is within this much of its multiplier, and clearly
/// not where its multiplier is within the square of that of its slack: a weak curvature makes much of a
/// force.
inline constexpr double kClearContrast = 1e-6;

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>, class Array = ArrayOf<Team>>
struct Sensitivity {
  const Tile<Team>& tile;
  bool central;
  Array lower = tile[Vector::bound];
  Array upper = lower + tile.plan.constraints;
  Array held = tile[Vector::held];
  Array value = tile[Vector::value];
  Array y = tile[Vector::multiplier];
  int constraints = tile.plan.constraints;
  bool soft = tile.soft();

  /// Where a constraint may have a multiplier. This and the next two hold for a cone's rows too.
  [[nodiscard]] PROXFLOCK_INLINE Mask acts(int c) const {
    return central ? everywhere<Real>(true) : held[c] != kInside;
  }

  /// Where a soft constraint of a solution is beyond its kink.
  [[nodiscard]] PROXFLOCK_INLINE Mask is_spring(int c) const {
    return soft && !tile.is_cone_row(c) ? abs(held[c]) == kBeyond : everywhere<Real>(false);
  }

  /// Where it gives no way, in some direction.
  [[nodiscard]] PROXFLOCK_INLINE Mask is_rigid(int c) const {
    return central ? tile.sides(c).equal : acts(c) && !is_spring(c);
  }

  /// Where both of its weights are zero. It has no sides then, but a gradient in those.
  [[nodiscard]] PROXFLOCK_INLINE Mask is_weightless(int c) const {
    const RowTerm<Real> term = term_of(tile, c);
    return term.linear + term.quadratic == 0.0;
  }

  /// A start gives the l1 term its whole slope unless x is exactly at the centre, which rounding may spoil.
  /// This gives it z instead, where x is nearer to the centre than to a bound.
  PROXFLOCK_PASS void split_z(Mask solved) const {
    const auto z = tile[Vector::gradient];
    read_source(tile, tile.job.start.z, tile.plan.n, z);
    const Real w = tile.get(Scalar::weight) * inverse_power(tile.get(Scalar::reach));
    tile.team.each(tile.plan.n, [&](int j) {
      const int c = tile.plan.n + tile.plan.m + j;
      const Mask nearer = solved && abs(value[j] - lower[c]) < min(value[j] - lower[j], upper[j] - value[j]);
      const Real whole = z[j] * w * tile[Vector::unit][j];
      y[c] = select(nearer, term_of(tile, c).admissible(whole), y[c]);
      y[j] = select(nearer, IntervalData<Team>{tile}.admissible(j, whole - y[c]), y[j]);
    });
  }

  /// Takes the sides from the hard inequality rows whose variables are all fixed. They hold nothing.
  PROXFLOCK_INLINE void free_constant_rows() const {
    const int n = tile.plan.n;
    Mask fixes = everywhere<Real>(false);
    tile.team.each(n, [&](int j) { fixes = fixes || tile.sides(j).equal; });
    fixes = tile.team.either(fixes);
    tile.team.each(tile.team.any(fixes) ? tile.plan.m : 0, [&](int i) {
      Mask stays = !fixes || !term_of(tile, n + i).hard();
      for_list(tile.plan.a_rows, i, [&](int j, int slot) {
        stays = stays || (tile[Vector::a][slot] != 0.0 && !tile.sides(j).equal);
      });
      const auto sides = tile.sides(n + i);
      tile.set_sides(n + i, {sides.lower && stays, sides.upper && stays, sides.equal});
    });
  }

  /// Where `wanted`, holds the sides whose multipliers exceed their slacks. Finds where that is a close call.
  PROXFLOCK_INLINE void guess_at_solution(Mask wanted, Mask& unclear) const {
    tile.team.each(constraints, [&](int c) {
      Real piece = only(tile.sides(c).equal, kAtKink);
      for_hard_sides(c, [&](double sign, Mask live, Real slack, Real push) {
        piece = select(live && push > max(slack, 0.0), Real(sign * kAtKink), piece);
        const auto clear = abs(slack) <= max(kClearContrast * push, kEpsilon) ||
                           push <= kClearContrast * kClearContrast * slack;
        unclear = unclear || (live && !clear);
      });
      with_soft_side(c, [&](Mask live, const SoftSide& side) {
        piece = select(live, side.piece, piece);
        const Real contrast =
            kClearContrast * select(abs(side.piece) == kAtKink, Real(1.0), Real(kClearContrast));
        unclear = unclear || (live && side.error > max(contrast * side.margin, kEpsilon));
      });
      held[c] = select(wanted, piece, held[c]);
    });
    part_kinks_from_bounds();
  }

  /// The multiplier that the held piece allows at the constraint's value.
  [[nodiscard]] PROXFLOCK_INLINE Real held_multiplier(int c) const {
    const Real kept = only(acts(c), y[c]);
    return soft ? select(is_spring(c), Held<Team>{tile}.force_beyond(c, at(c)), kept) : kept;
  }

  /// The rigid constraints' distances past their bounds, and zero for the others.
  PROXFLOCK_INLINE void distances(Array out) const {
    tile.team.each(constraints, [&](int c) {
      out[c] = only(is_rigid(c), at(c) - select(held[c] > 0.0, upper[c], lower[c]));
    });
  }

  /// A polished value for `revise`, such that rounding changes no piece. A stiff spring is outside by less
  /// than the noise, so its multiplier says whether it is.
  [[nodiscard]] PROXFLOCK_INLINE Real denoised(int c, Real polished, Real multiplier, Real noise) const {
    const Real inside = clip(polished, lower[c], upper[c]);
    const Real plain = select(abs(polished - inside) > noise, polished, inside);
    if (!soft || !some(is_spring(c))) {
      return plain;
    }
    const RowTerm<Real> term = term_of(tile, c);
    const Real sign = held[c] * (1.0 / kBeyond);
    const Mask stiff = term.quadratic > 1.0;
    const Mask stays = (is_point(c) && term.linear == 0.0) || (stiff && sign * multiplier >= term.linear) ||
                       (!stiff && sign * (polished - select(sign > 0.0, upper[c], lower[c])) > -noise);
    return select(is_spring(c), select(stays, sign * kInfinity, inside), plain);
  }

  template <class Foresee>
  PROXFLOCK_INLINE void revise(Mask revising, Real& changes, Foresee foresee) const {
    Held<Team>{tile}.revise(revising, changes, foresee);
    part_kinks_from_bounds();
  }

  /// Finds where a side is weakly active, and matters(c) says that another piece would change the outcome.
  template <class Matters>
  PROXFLOCK_INLINE void find_weak(Mask& weak, Matters matters) const {
    tile.team.each(constraints, [&](int c) {
      for_hard_sides(c, [&](double /*sign*/, Mask live, Real slack, Real push) {
        weak = weak || (live && max(push, slack) < kLeastMargin && matters(c));
      });
      with_soft_side(c, [&](Mask live, const SoftSide& side) {
        const Mask bound = c == tile.node_of(c) ? everywhere<Real>(false) : acts(tile.node_of(c));
        weak = weak || (live && !bound && side.margin < kLeastMargin && matters(c));
      });
    });
  }

  /// At a kink of one point, the central path has both sides push with about half of the slope. From the
  /// barrier's own start that would take a step for each doubling.
  PROXFLOCK_INLINE void share_kinks(Mask solved, Real mu) const {
    const BarrierSides<Team> barrier{tile};
    tile.team.each(soft ? constraints : 0, [&](int c) {
      const RowTerm<Real> term = term_of(tile, c);
      for_sides(tile.sides(c), c, constraints, [&](int side, double sign, Mask live) {
        const Real push = max(sign * y[c], 0.5 * (term.linear + sign * y[c]));
        barrier.centre(c, side, barrier.distance(c, side, sign), push, mu, 1.0,
                       solved && live && is_point(c) && barrier.is_paired(term));
      });
    });
  }

  /// Sets the weights, 1 / (E + delta).
  PROXFLOCK_INLINE void weigh(Real delta) const {
    const Real rigid = 1.0 / delta;
    tile.team.each(constraints, [&](int c) {
      Real weight = only(is_rigid(c), rigid);
      if (central || soft) {
        const Real own = central ? central_stiffness(c) : only(is_spring(c), term_of(tile, c).quadratic);
        weight += own / (1.0 + delta * own);
      }
      tile[Vector::weight][c] = weight;
    });
  }

  // An interval's shift needs no more than the adjoint knows, and its piece has no curvature.
  PROXFLOCK_INLINE void follow(Mask& /*unclear*/) const {}
  PROXFLOCK_INLINE void aim(Real /*delta*/, Array /*w*/) const {}

  /// The part of dv that is one side's. An equality gives half to each, so that a gradient step keeps it one.
  [[nodiscard]] PROXFLOCK_INLINE Real part_of_side(int c, double wanted_sign, Real dv) const {
    Real part = 0.0;
    if (central) {
      for_central_sides(c, [&](double sign, Mask live, Real stiffness, const Excess<Real>& /*extra*/) {
        part +=
            sign == wanted_sign ? only(live && dv != 0.0, dv * stiffness / central_stiffness(c)) : Real(0.0);
      });
    } else {
      part = only(wanted_sign * held[c] > 0.0, dv);
    }
    return select(soft ? tile.sides(c).equal || is_point(c) : tile.sides(c).equal, 0.5 * dv, part);
  }

  /// The gradients in a soft constraint's two weights. `moved` is E dv, which is all there is where E is
  /// infinite.
  [[nodiscard]] PROXFLOCK_INLINE RowTerm<Real> weight_gradients(int c, Real moved, Real dv) const {
    const RowTerm<Real> term = term_of(tile, c);
    Real past = at(c) - clip(at(c), lower[c], upper[c]);
    Real sign = only(is_weightless(c), held_at<Real>(past < 0.0, past > 0.0));
    if (!central) {  // A stiff spring's multiplier has more digits than its distance.
      const Mask stiff = term.quadratic > 1.0;
      sign = select(is_spring(c), held[c] * (1.0 / kBeyond), sign);
      past = select(stiff, (y[c] - sign * term.linear) / term.quadratic, past);
      moved = select(stiff, dv / term.quadratic, moved);
    }
    RowTerm<Real> found{only(sign != 0.0, sign * moved), only(sign != 0.0, past * moved)};
    if (central) {
      for_central_sides(c, [&](double side, Mask live, Real stiffness, const Excess<Real>& extra) {
        const Real part =
            only(live && !term.hard(), side * extra.give * dv * stiffness / central_stiffness(c));
        found = {found.linear + part, found.quadratic + part * extra.t};
      });
    }
    return found;
  }

 private:
  /// The side of a soft constraint that a solution is nearest to.
  struct SoftSide {
    Real piece;   ///< With the side's sign.
    Real margin;  ///< How far it is from any other piece.
    Real error;   ///< By how much it misses this one's equation.
  };

  [[nodiscard]] PROXFLOCK_INLINE Real at(int c) const { return value[tile.node_of(c)]; }
  [[nodiscard]] PROXFLOCK_INLINE Mask is_point(int c) const { return lower[c] == upper[c]; }

  /// body(sign, live, slack, push) for each at a solution. A large bound is met less exactly, so the slack is
  /// relative to it.
  template <class Body>
  PROXFLOCK_INLINE void for_hard_sides(int c, Body body) const {
    for_sides(tile.sides(c), c, constraints, [&](int side, double sign, Mask live) {
      const Real bound = tile[Vector::bound][side];
      body(sign, soft ? live && term_of(tile, c).hard() : live, sign * (bound - at(c)) / max(abs(bound), 1.0),
           max(sign * y[c], 0.0));
    });
  }

  /// body(live, SoftSide), where the constraint may be soft. The piece is that of a prox of unit length.
  template <class Body>
  PROXFLOCK_INLINE void with_soft_side(int c, Body body) const {
    if (!soft || c < tile.plan.n || !tile.has_side(c)) {
      return;
    }
    const auto sides = tile.sides(c);
    const RowTerm<Real> term = term_of(tile, c);
    const Mask above = (at(c) - upper[c]) + y[c] > (lower[c] - at(c)) - y[c];
    const Real sign = held_at<Real>(!above, above);
    const Real past = sign * (at(c) - select(above, upper[c], lower[c]));
    const Real reach = past + sign * y[c];
    const Real over = past + (sign * y[c] - term.linear);
    const Mask smooth = is_point(c) && term.linear == 0.0;
    const Mask beyond = over > 0.0 || smooth;
    const Mask touches = reach > 0.0 || is_point(c);
    const Real unpaid = (sign * y[c] - term.linear - term.quadratic * past) / max(term.quadratic, 1.0);
    body((sides.lower || sides.upper) && !term.hard(),
         SoftSide{sign * select(beyond, Real(kBeyond), only(touches, kAtKink)),
                  select(smooth, Real(kInfinity), select(is_point(c), abs(over), min(abs(over), abs(reach)))),
                  abs(select(beyond, unpaid, select(touches, past, y[c])))});
  }

  /// A variable is held at one point: by its l1 term where that lies between its bounds, and else by a bound.
  PROXFLOCK_INLINE void part_kinks_from_bounds() const {
    if (!tile.has_l1()) {
      return;
    }
    tile.team.each(tile.plan.n, [&](int j) {
      const int c = tile.plan.n + tile.plan.m + j;
      const Mask both = held[j] != kInside && abs(held[c]) == kAtKink;
      const Mask between = lower[j] < lower[c] && lower[c] < upper[j];
      const Real away = select(held[j] > 0.0, upper[j], lower[j]) - lower[c];
      const Real sign = select(away == 0.0, held[j], held_at<Real>(away < 0.0, away > 0.0));
      held[c] = select(both && !between, kBeyond * sign, held[c]);
      held[j] = only(!(both && between), held[j]);
    });
  }

  /// body(sign, live, the side's 1 / E, its excess) for each side on the central path.
  template <class Body>
  PROXFLOCK_INLINE void for_central_sides(int c, Body body) const {
    const BarrierSides<Team> barrier{tile};
    for_sides(tile.sides(c), c, constraints, [&](int side, double sign, Mask live) {
      const Excess<Real> extra = soft ? barrier.excess(c, side, live) : Excess<Real>{};
      body(sign, live, barrier.z[side] / (barrier.s[side] + extra.give * barrier.z[side]), extra);
    });
  }

  [[nodiscard]] PROXFLOCK_INLINE Real central_stiffness(int c) const {
    Real sum = 0.0;
    for_central_sides(c, [&](double /*sign*/, Mask live, Real stiffness, const Excess<Real>& /*extra*/) {
      sum += only(live, stiffness);
    });
    return sum;
  }
};

/// On the central path the scaling of Nesterov and Todd is the exact derivative.
template <class Team, class Real = RealOf<Team>>
struct ConeSensitivity : ConeHeld<Team> {
  bool central;

  /// Scalar::delta must be `delta`.
  PROXFLOCK_INLINE void weigh(Real delta) const {  // NOLINT(bugprone-derived-method-shadowing-base-method)
    Real violation = 0.0;
    Real products = 0.0;
    central ? ConeBarrier<Team>{this->tile}.linearise(violation, products) : ConeHeld<Team>::weigh(delta);
  }
};

/// For what the intervals alone have, and for what they know of every constraint.
template <class Team>
PROXFLOCK_INLINE Sensitivity<Team> intervals_at(const Tile<Team>& tile, Point point) {
  return {tile, point == Point::central};
}

/// body(sensitivity) for each kind of constraint that the plan has.
template <class Team, class Body>
PROXFLOCK_INLINE void for_sensitivities(const Tile<Team>& tile, Point point, Body body) {
  body(intervals_at(tile, point));
  if (tile.curved()) {
    body(ConeSensitivity<Team>{{tile}, point == Point::central});
  }
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
