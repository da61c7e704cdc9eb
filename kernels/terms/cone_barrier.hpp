// The cones' `barrier`, under the scaling of Nesterov and Todd. With z = -w, the matrix V takes z and s to
// one point: lambda = V z = s / V. It has the block's form, and the eigenvalues (eta / a, eta, eta a). A step
// solves
//
//     ds / V + V dz = correction - lambda,      ds = G dx + (Gx + h - s) + delta dz
//
// so the block's weight is 1 / (V^2 + delta). A cone counts once in mu, with the product s'z.
#pragma once

#include "kernels/terms/barrier.hpp"
#include "kernels/terms/cone_checks.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Team, class Real = RealOf<Team>, class Mask = MaskOf<Real>, class Array = ArrayOf<Team>>
struct ConeBarrier {
  const Tile<Team>& tile;

  PROXFLOCK_INLINE void natural_residual(Real& primal) const { primal = max(largest_residual(), primal); }

  PROXFLOCK_INLINE void start(Mask warm, Real mu, Real& count) const {
    start_cold();
    if (tile.team.any(warm)) {
      place(warm, From::start, mu, 1.0);
    }
    count += tile.team.leader() ? tile.plan.cones.count : 0;
  }

  PROXFLOCK_INLINE void survey(Distances<Real>& sums) const { sums = surveyed(sums); }

  PROXFLOCK_INLINE void centre(Mask starting, PrimalDual<Real> size) const {
    place(starting, From::fit, size.primal * size.dual, size.primal / size.dual);
  }

  PROXFLOCK_INLINE void widen(Mask jammed, PrimalDual<Real> size) const {
    place(jammed, From::iterate, size.primal * size.dual, size.primal / size.dual);
  }

  PROXFLOCK_INLINE void linearise(Real& primal, Real& products) const {
    const PrimalDual<Real> own = fill_system();
    primal = max(own.primal, primal);
    products += own.dual;
  }

  PROXFLOCK_INLINE void predict(Prediction<Real>& sums) const { sums = predicted(sums); }

  /// The correction solves lambda o correction = target - trust * the predictor's second-order term, where o
  /// is the Jordan product.
  PROXFLOCK_PASS void correct(Real target, Real trust) const {
    const BlockWeights<Team> weights{tile};
    const auto lambda = by_cone_row(tile, Vector::scaled_point);
    const auto term = tile[Vector::correction];
    const auto shift = tile[Vector::shift];
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Scales scales = scales_of(cone);
      const Real aim = target - trust * term[cone.head];
      Real across = 0.0;
      Real term_along = 0.0;
      Real lambda_along = 0.0;
      cone.tail([&](int c) {
        across += lambda[c] * term[c];
        term_along += weights.axis[c] * term[c];
        lambda_along += weights.axis[c] * lambda[c];
      });
      const Real head = lambda[cone.head] * aim + trust * cone.sum(across);
      const Real per_head = -1.0 / lambda[cone.head];
      const Spectrum<Real> w = weights.of(cone);
      const Spectrum<Real> v = scales.over_size();
      cone.apply(
          weights.axis, {w.low * v.low, w.mid * v.mid, w.high * v.high},
          (trust * cone.sum(term_along) + head * cone.sum(lambda_along)) * per_head,
          [&](int c) { return c == cone.head ? head : (trust * term[c] + head * lambda[c]) * per_head; },
          [&](int c, Real part) { shift[c] -= part; });
    });
  }

  PROXFLOCK_INLINE void reach(PrimalDual<Real>& fall) const {
    const PrimalDual<Real> own = falls();
    fall = {max(own.primal, fall.primal), max(own.dual, fall.dual)};
  }

  PROXFLOCK_PASS void move(PrimalDual<Real> length, Mask moving) const {
    const int first = first_cone_row(tile.plan);
    const auto s = tile[Vector::slack] + first;
    const auto z = tile[Vector::slack_dual] + first;
    const auto y = tile[Vector::multiplier] + first;
    const auto ds = tile[Vector::slack_change] + first;
    const auto dw = tile[Vector::row_change] + plain_rows(tile.plan);
    tile.team.each(tile.plan.cones.rows, [&](int i) {
      s[i] = select(moving, s[i] + length.primal * ds[i], s[i]);
      z[i] = select(moving, z[i] - length.dual * dw[i], z[i]);
      y[i] = select(moving, -z[i], y[i]);
    });
  }

 private:
  /// Vector::scaled_point is lambda over its size, the root of its determinant.
  struct Scales {
    Real per_s;  ///< One over the root of det s, which is s[0]^2 - |s[1:]|^2.
    Real per_z;
    Real a;
    Real per_a;

    /// V over the size of lambda.
    [[nodiscard]] PROXFLOCK_INLINE Spectrum<Real> over_size() const {
      return {per_z * per_a, per_z, per_z * a};
    }
  };

  [[nodiscard]] PROXFLOCK_INLINE ConeRows<Team> own_rows() const { return {tile, tile.separates()}; }

  [[nodiscard]] PROXFLOCK_INLINE Scales scales_of(const Block<Team>& cone) const {
    const auto kept = tile[Vector::cone_scales] + 4 * cone.index;
    return {kept[0], kept[1], kept[2], kept[3]};
  }

  /// A change d of a point L of determinant 1, as it is seen from L: its eigenvalues are centre -+ radius,
  /// and the step to the boundary is one over radius - centre.
  struct Relative {
    Real centre;
    Real radius;
  };

  /// `across` is the product of their tails.
  template <class Point, class Change>
  PROXFLOCK_INLINE static Relative relative(const Block<Team>& cone, Point L, Real head, Change d,
                                            Real across) {
    const Real centre = L(cone.head) * head - across;
    const Real along = (centre + head) / (L(cone.head) + 1.0);
    return {centre, cone.norm_of_tail([&](int c) { return d(c) - along * L(c); })};
  }

  [[nodiscard]] PROXFLOCK_PASS Real largest_residual() const {
    const ConeRows<Team> rows = own_rows();
    Real largest = 0.0;
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Real give = rows.give(cone);
      rows.project_outward(
          cone, [&](int c) { return rows.slack(c, give) + rows.y[c]; },
          [&](int c, Real w) { largest = max(abs(w - rows.y[c]), largest); });
    });
    return largest;
  }

  /// As for an interval, the first solve is a least-squares fit in which a far boundary pulls no harder than
  /// a near one.
  PROXFLOCK_PASS void start_cold() const {
    const ConeRows<Team> rows = own_rows();
    const auto s = tile[Vector::slack];
    const auto z = tile[Vector::slack_dual];
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Real margin = rows.at(cone.head) - cone.norm_of_tail([&](int c) { return rows.at(c); });
      cone.tail([&](int c) { s[c] = z[c] = 0.0; });
      cone.lead([&] {
        s[cone.head] = select(margin > tile.get(Scalar::offset), max(margin, 1.0), Real(1.0));
        z[cone.head] = 1.0;
      });
    });
  }

  [[nodiscard]] PROXFLOCK_PASS Distances<Real> surveyed(Distances<Real> sums) const {
    const auto h = by_cone_row(tile, Vector::h);
    const auto fit = [&](int c) { return tile[Vector::step][c] + h[c]; };
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Real norm = cone.norm_of_tail(fit);
      cone.lead([&] {
        const Real low = fit(cone.head) - norm;
        const Real high = fit(cone.head) + norm;
        sums.violation = max(-low, sums.violation);
        sums.roots += 0.5 * (sqrt(min(abs(low), kFarBound)) + sqrt(min(abs(high), kFarBound)));
        sums.push += 0.5 * (abs(low) + abs(high)) / tile[Vector::slack][cone.head];
      });
    });
    return sums;
  }

  enum class From : std::uint8_t { fit, start, iterate };

  /// Puts the cones on the central path at mu, as BarrierSides::centre does with each eigenvalue.
  PROXFLOCK_PASS void place(Mask where, From from, Real mu, Real balance) const {
    const ConeRows<Team> rows = own_rows();
    const auto s = tile[Vector::slack];
    const auto z = tile[Vector::slack_dual];
    const auto product = tile[from == From::fit ? Vector::step : Vector::value];
    const auto at = [&](int c) { return product[c] + rows.h[c]; };
    const auto push = [&](int c) {
      return from == From::fit ? -at(c) : (from == From::start ? -rows.y[c] : z[c]);
    };
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Projection<Real> slack = project(at(cone.head), cone.norm_of_tail(at));
      const Projection<Real> force = project(push(cone.head), cone.norm_of_tail(push));
      const auto difference = [&](int c) { return slack.factor * at(c) - balance * force.factor * push(c); };
      const Real head = slack.head - balance * force.head;
      const Real norm = cone.norm_of_tail(difference);
      Real low;
      Real high;
      Real unused;
      BarrierSides<Team>::split(head - norm, balance * mu, low, unused);
      BarrierSides<Team>::split(head + norm, balance * mu, high, unused);
      const Real per_norm = only(norm > 0.0, 0.5 / norm);
      const auto put = [&](int c, Real new_s, Real new_z) {
        s[c] = select(where, new_s, s[c]);
        z[c] = select(where, new_z, z[c]);
        rows.y[c] = select(where, -new_z, rows.y[c]);
      };
      const PrimalDual<Real> tilt{(high - low) * per_norm, (mu / high - mu / low) * per_norm};
      cone.tail([&](int c) { put(c, tilt.primal * difference(c), tilt.dual * difference(c)); });
      cone.lead([&] { put(cone.head, 0.5 * (high + low), 0.5 * (mu / high + mu / low)); });
    });
  }

  /// Returns this thread's largest violation, and its sum of the products.
  [[nodiscard]] PROXFLOCK_PASS PrimalDual<Real> fill_system() const {
    const ConeRows<Team> rows = own_rows();
    const BlockWeights<Team> weights{tile};
    const auto s = tile[Vector::slack];
    const auto z = tile[Vector::slack_dual];
    const auto lambda = by_cone_row(tile, Vector::scaled_point);
    const auto shift = tile[Vector::shift];
    const Real delta = tile.get(Scalar::delta);
    PrimalDual<Real> found{0.0, 0.0};
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Real give = rows.give(cone);
      const auto slack = [&](int c) { return rows.slack(c, give); };
      Real s_square = 0.0;
      Real z_square = 0.0;
      Real product = 0.0;
      cone.tail([&](int c) {
        s_square += s[c] * s[c];
        z_square += z[c] * z[c];
        product += s[c] * z[c];
        found.primal = max(abs(slack(c) - s[c]), found.primal);
      });
      s_square = cone.sum(s_square);
      z_square = cone.sum(z_square);
      // A point that rounding has brought to the boundary is lifted from it.
      const auto lifted = [](Real head, Real square) {
        const Real least = (1.0 + 2 * kNormRounding) * square;
        return some(head * head < least) ? select(head * head < least, sqrt(least), head) : head;
      };
      const Real s_head = lifted(s[cone.head], s_square);
      const Real z_head = lifted(z[cone.head], z_square);
      const Real root_s = sqrt(s_head * s_head - s_square);
      const Real root_z = sqrt(z_head * z_head - z_square);
      const Real per_both = 1.0 / (root_s * root_z);
      const Real per_s = per_both * root_z;
      const Real per_z = per_both * root_s;
      product = max(cone.sum(product) + s_head * z_head, root_s * root_z);
      const Real gamma = sqrt(0.5 + 0.5 * product * per_both);
      const Real heads = s_head * per_s + z_head * per_z;
      const Real blend = 1.0 / (heads + 2.0 * gamma);
      const PrimalDual<Real> share{(gamma + z_head * per_z) * blend * per_s,
                                   (gamma + s_head * per_s) * blend * per_z};
      const auto apart = [&](int c) { return s[c] * per_s - z[c] * per_z; };
      Real length = 0.0;
      Real along = 0.0;
      cone.tail([&](int c) {
        lambda[c] = share.primal * s[c] + share.dual * z[c];
        length += apart(c) * apart(c);
        along += apart(c) * slack(c);
      });
      length = sqrt(cone.sum(length));
      const Real per_length = only(length > 0.0, 1.0 / length);
      const Real a = max((length + heads) / (2.0 * gamma), 1.0);
      const Real per_a = 1.0 / a;
      const Real mid = root_s * per_z;
      const Real yield = delta + give;
      const Spectrum<Real> w = weights.set(
          cone, {1.0 / (mid * per_a * per_a + yield), 1.0 / (mid + yield), 1.0 / (mid * a * a + yield)},
          [&](int c) { return apart(c) * per_length; });
      cone.apply(weights.axis, w, cone.sum(along) * per_length, slack,
                 [&](int c, Real part) { shift[c] = part; });
      cone.lead([&] {
        const auto kept = tile[Vector::cone_scales] + 4 * cone.index;
        kept[0] = per_s;
        kept[1] = per_z;
        kept[2] = a;
        kept[3] = per_a;
        lambda[cone.head] = gamma;
        s[cone.head] = s_head;
        z[cone.head] = z_head;
        found = {max(abs(slack(cone.head) - s_head), found.primal), found.dual + product};
      });
    });
    return found;
  }

  /// In units of lambda's size the predictor has V dz = d and ds / V = -lambda - d, so one gives both steps
  /// to the boundary. It leaves their Jordan product in `correction`.
  [[nodiscard]] PROXFLOCK_PASS Prediction<Real> predicted(Prediction<Real> sums) const {
    const auto axis = by_cone_row(tile, Vector::axis);
    const auto lambda = by_cone_row(tile, Vector::scaled_point);
    const auto dw = tile[Vector::row_change] + -static_cast<long>(tile.plan.n);
    const auto d = tile[Vector::correction];
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Scales scales = scales_of(cone);
      const Spectrum<Real> v = scales.over_size();
      const Real along = cone.sum_of_tail([&](int c) { return axis[c] * dw[c]; });
      const Real head = -0.5 * (v.high * (dw[cone.head] + along) + v.low * (dw[cone.head] - along));
      Real across = 0.0;
      Real square = 0.0;
      cone.apply(
          axis, v, along, [&](int c) { return dw[c]; },
          [&](int c, Real entry) {
            if (c != cone.head) {
              d[c] = -entry;
              across -= lambda[c] * entry;
              square += entry * entry;
            }
          });
      across = cone.sum(across);
      square = cone.sum(square) + head * head;
      const Relative seen =
          relative(cone, [&](int c) { return lambda[c]; }, head, [&](int c) { return d[c]; }, across);
      sums.fall = {max(1.0 + seen.centre + seen.radius, sums.fall.primal),
                   max(seen.radius - seen.centre, sums.fall.dual)};
      const Real area = 1.0 / (scales.per_s * scales.per_z);
      const Real other_head = lambda[cone.head] + head;
      const Real first_order = across + lambda[cone.head] * head;
      cone.tail([&](int c) { d[c] = -area * (other_head * d[c] + head * (lambda[c] + d[c])); });
      cone.lead([&] {
        d[cone.head] = -area * (first_order + square);
        sums.first_order += area * first_order;
        sums.second_order += d[cone.head];
      });
    });
    return sums;
  }

  /// Fills ds, and returns this thread's fastest relative falls.
  [[nodiscard]] PROXFLOCK_PASS PrimalDual<Real> falls() const {
    const ConeRows<Team> rows = own_rows();
    const auto s = tile[Vector::slack];
    const auto z = tile[Vector::slack_dual];
    const auto ds = tile[Vector::slack_change];
    const auto step = tile[Vector::step];
    const auto dw = tile[Vector::row_change] + -static_cast<long>(tile.plan.n);
    const Real delta = tile.get(Scalar::delta);
    PrimalDual<Real> fall{0.0, 0.0};
    for_blocks(tile, [&](const Block<Team>& cone) {
      const Scales scales = scales_of(cone);
      const Real give = rows.give(cone);
      const auto change = [&](int c) {
        return step[c] + (rows.slack(c, give) - s[c]) - (delta + give) * dw[c];
      };
      PrimalDual<Real> across{0.0, 0.0};
      cone.tail([&](int c) {
        ds[c] = change(c);
        across = {across.primal + s[c] * ds[c], across.dual - z[c] * dw[c]};
      });
      const Real head = change(cone.head);
      const Relative primal = relative(
          cone, [&](int c) { return s[c] * scales.per_s; }, head, [&](int c) { return ds[c]; },
          cone.sum(across.primal) * scales.per_s);
      const Relative dual = relative(
          cone, [&](int c) { return z[c] * scales.per_z; }, -dw[cone.head], [&](int c) { return -dw[c]; },
          cone.sum(across.dual) * scales.per_z);
      fall = {max((primal.radius - primal.centre) * scales.per_s, fall.primal),
              max((dual.radius - dual.centre) * scales.per_z, fall.dual)};
      cone.lead([&] { ds[cone.head] = head; });
    });
    return fall;
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
