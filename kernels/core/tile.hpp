// What every kernel is given: the team, the plan, the job, and the workspace.
#pragma once

#include <cstdint>
#include <type_traits>

#include "kernels/core/arithmetic.hpp"
#include "kernels/core/fixed.hpp"
#include "kernels/core/job.hpp"
#include "kernels/core/pace.hpp"
#include "kernels/core/precision.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Which sides of a constraint hold. A hard equality has `equal` alone.
template <class Mask>
struct Sides {
  Mask lower;
  Mask upper;
  Mask equal;
};

PROXFLOCK_SHARED_INLINE bool has_soft_terms(const Plan& plan, const Stage& stage) {
  return plan.soft || stage.variant == Variant::softened || stage.stiffness > 0;
}

/// Whose factorisation of the KKT system a method solves with.
enum class Factor : std::uint8_t {
  own,
  common,  ///< The batch's one.
  none,    ///< It factors P itself, and hands on any that is not definite.
};

/// All that the rest of the kernels know of a method.
struct Needs {
  Algorithm reported = Algorithm::newton;  ///< The public method that it is a part of.
  /// As a rule it starts at the origin with a guess of the active set, is indifferent to scales, leaves its
  /// data as they are, and stores an instance only with a verdict.
  bool shortcut = false;
  Factor factor = Factor::own;
  bool has_level = false;
  bool forms_products = false;  ///< Its step leaves Ax, A'y and Px for the verdict.
};

template <class Team>
struct Tile {
  using Real = RealOf<Team>;
  using Mask = MaskOf<Real>;
  using Array = ArrayOf<Team>;
  /// A GPU's tile lies on the chip, and has its own copy of what its passes read all the time.
  template <class Part>
  using Near = std::conditional_t<Team::kSerial, const Part&, Part>;

  struct Setter {
    Array scalars;

    PROXFLOCK_INLINE void operator()(Scalar scalar, Real value) const {
      scalars[static_cast<int>(scalar)] = value;
    }
    PROXFLOCK_INLINE void operator()(Scalar scalar, Mask where, Real value) const {
      (*this)(scalar, select(where, value, scalars[static_cast<int>(scalar)]));
    }
  };

  Near<Team> team;
  Near<Plan> plan;
  const Job& job;
  Near<Stage> stage;
  Needs needs;
  // The layout's offsets count from these.
  Array own;
  mutable Array factors;  ///< The instance's, or the common workspace under the shared reduction.
  Array matrices;         ///< The instance's, or the common workspace where P and A are shared.
  Array common;

  /// Chooses `factors` and `matrices`, given the instance's own.
  PROXFLOCK_INLINE void seat(Array own_factors, Array own_matrices) {
    factors = needs.factor == Factor::common ? common : own_factors;
    matrices = plan.shared_matrices ? common : own_matrices;
  }

  [[nodiscard]] PROXFLOCK_INLINE int offset(Vector vector) const { return plan.layout.at(vector); }

  PROXFLOCK_INLINE Array operator[](Vector vector) const {
    if constexpr (!Team::kSerial) {
      if (vector < Vector::weight) {
        return Team::place(vector);
      }
    }
    const Array base =
        vector >= Vector::matrix_scalars ? matrices : (vector >= Vector::weight ? factors : own);
    return base + offset(vector);
  }

  /// The entries from an offset that a table gives, in the factor or in the matrices.
  [[nodiscard]] PROXFLOCK_INLINE Array from(int start) const {
    return (start >= offset(Vector::matrix_scalars) ? matrices : factors) + start;
  }

  /// What a table's offsets into the factor and the matrices index, while both are the instance's own.
  [[nodiscard]] PROXFLOCK_INLINE auto by_offset() const {
    struct Entries {
      const Tile& tile;
      PROXFLOCK_INLINE Real& operator[](int start) const { return tile.from(start)[0]; }
    };
    if constexpr (Team::kSerial) {
      return own;
    } else {
      return Entries{*this};
    }
  }

  /// Runs `body` with another factorisation. It is collective.
  template <class Body>
  PROXFLOCK_INLINE void with_other_factors(Array other, Body body) const {
    const Array usual = factors;
    put(&factors, other);
    body();
    put(&factors, usual);
  }

  [[nodiscard]] PROXFLOCK_INLINE Array scalars() const {
    return Team::kSerial ? own : (*this)[Vector::scalars];
  }
  [[nodiscard]] PROXFLOCK_INLINE Real get(Scalar scalar) const { return scalars()[static_cast<int>(scalar)]; }
  [[nodiscard]] PROXFLOCK_INLINE Real get(MatrixScalar scalar) const {
    return (*this)[Vector::matrix_scalars][static_cast<int>(scalar)];
  }
  [[nodiscard]] PROXFLOCK_INLINE Mask flag(Scalar scalar) const { return get(scalar) > 0.0; }
  [[nodiscard]] PROXFLOCK_INLINE Mask running() const { return get(Scalar::status) == double{kPending}; }

  /// The caller's units in one scaled unit of the cost.
  [[nodiscard]] PROXFLOCK_INLINE Real cost_unit() const {
    return get(Scalar::reach) * inverse_power(get(Scalar::cost_scale));
  }

  /// What the stage takes for the rounding of the data, beyond a double's.
  [[nodiscard]] PROXFLOCK_INLINE double blur() const { return stage.coarse ? kBlur * job.precision : 0.0; }
  [[nodiscard]] PROXFLOCK_INLINE double eps_abs() const { return max(job.eps_abs, blur()); }
  [[nodiscard]] PROXFLOCK_INLINE double eps_rel() const { return max(job.eps_rel, blur()); }

  /// The setters are collective.
  PROXFLOCK_INLINE void set(Scalar scalar, Real value) const {
    put(scalars() + static_cast<int>(scalar), value);
  }
  PROXFLOCK_INLINE void set(MatrixScalar scalar, Real value) const {
    put((*this)[Vector::matrix_scalars] + static_cast<int>(scalar), value);
  }
  PROXFLOCK_INLINE void set(Scalar scalar, Mask where, Real value) const {
    set(scalar, select(where, value, get(scalar)));
  }
  /// One member runs body(set), whose `set` takes a Scalar as those above do. That spares a GPU barriers.
  template <class Body>
  PROXFLOCK_INLINE void set_together(Body body) const {
    by_leader([&] { body(Setter{scalars()}); });
  }
  /// Ends the running instances for which `where` holds.
  PROXFLOCK_INLINE void end(Mask where, Outcome outcome) const {
    if (Team::kSerial || team.any(where)) {
      set(Scalar::status, where && running(), static_cast<double>(outcome));
    }
  }

  template <class Place, class Value>
  PROXFLOCK_INLINE void put(Place place, Value value) const {
    by_leader([&] { place[0] = value; });
  }

  template <class Body>
  PROXFLOCK_INLINE void by_leader(Body body) const {
    team.sync();
    if (team.leader()) {
      body();
    }
    team.sync();
  }

  /// The entry of `value` or `step` that belongs to a constraint.
  [[nodiscard]] PROXFLOCK_INLINE int node_of(int constraint) const {
    return constraint < plan.n + plan.m ? constraint : constraint - plan.n - plan.m;
  }

  [[nodiscard]] PROXFLOCK_INLINE bool is_cone_row(int constraint) const {
    return Team::kCurves && constraint >= first_cone_row(plan) && constraint < plan.n + plan.m;
  }
  [[nodiscard]] PROXFLOCK_INLINE bool soft() const { return has_soft_terms(plan, stage); }
  [[nodiscard]] PROXFLOCK_INLINE bool curved() const { return Team::kCurves && is_curved(plan); }
  [[nodiscard]] PROXFLOCK_INLINE bool separates() const {
    return Team::kCurves && stage.variant == Variant::separation;
  }
  /// Whether the stage is indifferent to scales. Steps along a curved boundary are not.
  [[nodiscard]] PROXFLOCK_INLINE bool is_rough() const { return needs.shortcut && !curved(); }
  [[nodiscard]] PROXFLOCK_INLINE bool has_l1() const { return plan.constraints > plan.n + plan.m; }

  /// For variable j, the entry of a vector by constraint, with that of its l1 row added.
  [[nodiscard]] PROXFLOCK_INLINE Real on_variable(Array by_constraint, int j) const {
    return has_l1() ? by_constraint[j] + by_constraint[plan.n + plan.m + j] : by_constraint[j];
  }

  // A vector's masks are kept as bits, so that a pass can skip a constraint without loading its bounds.
  [[nodiscard]] PROXFLOCK_INLINE Sides<Mask> sides(int constraint) const {
    if constexpr (kWidth<Real> == 1) {
      const std::int64_t bits = to_bits((*this)[Vector::sides][constraint]);
      return {(bits & 1) != 0, (bits & 2) != 0, (bits & 4) != 0};
    } else {
      const std::uint64_t bits = reinterpret_cast<const std::uint64_t*>((*this)[Vector::sides])[constraint];
      return {Team::mask(bits & 0xffU), Team::mask((bits >> 8U) & 0xffU), Team::mask(bits >> 16U)};
    }
  }

  /// Whether some lane has an inequality side there. It forms no mask.
  [[nodiscard]] PROXFLOCK_INLINE bool has_side(int constraint) const {
    if constexpr (kWidth<Real> == 1) {
      return (to_bits((*this)[Vector::sides][constraint]) & 3) != 0;
    } else {
      return (reinterpret_cast<const std::uint64_t*>((*this)[Vector::sides])[constraint] & 0xffffU) != 0;
    }
  }

  PROXFLOCK_INLINE void set_sides(int constraint, Sides<Mask> sides) const {
    if constexpr (kWidth<Real> == 1) {
      (*this)[Vector::sides][constraint] =
          from_bits(lane_bits(sides.lower) | 2 * lane_bits(sides.upper) | 4 * lane_bits(sides.equal));
    } else {
      reinterpret_cast<std::uint64_t*>((*this)[Vector::sides])[constraint] =
          lane_bits(sides.lower) | lane_bits(sides.upper) << 8U | lane_bits(sides.equal) << 16U;
    }
  }
};

/// The tile of a stage. `common` is the workspace that `prepare_common` filled, where P is shared.
template <class Team>
PROXFLOCK_INLINE Tile<Team> make_tile(const Team& team, const Plan& plan, const Job& job, const Stage& stage,
                                      Needs needs, ArrayOf<Team> own, ArrayOf<Team> common) {
  Tile<Team> tile{team, plan, job, stage, needs, own, own, own, common};
  tile.seat(own, own);
  return tile;
}

/// The common workspace has the same value in every lane. A vector reads it from a plain copy that follows
/// it, which takes a fraction of the cache.
template <class Team>
PROXFLOCK_INLINE double* plain_common(const Tile<Team>& tile) {
  return reinterpret_cast<double*>(tile.common + tile.plan.layout.common_size);
}

/// body(base), from which the offsets of P and A count. It is plain doubles where they are shared.
template <class Team, class Body>
PROXFLOCK_INLINE void with_matrices(const Tile<Team>& tile, Body body) {
  if constexpr (kWidth<RealOf<Team>> > 1) {
    if (tile.plan.shared_matrices && tile.own != tile.common) {
      return body(static_cast<const double*>(plain_common(tile)));
    }
  }
  body(tile.matrices);
}

/// body(unit, row_norm), likewise.
template <class Team, class Body>
PROXFLOCK_INLINE void with_scales(const Tile<Team>& tile, Body body) {
  with_matrices(
      tile, [&](auto base) { body(base + tile.offset(Vector::unit), base + tile.offset(Vector::row_norm)); });
}

/// Likewise for the factorisation.
template <class Team, class Body>
PROXFLOCK_INLINE void with_factors(const Tile<Team>& tile, Body body) {
  if constexpr (kWidth<RealOf<Team>> > 1) {
    if (tile.needs.factor == Factor::common && tile.own != tile.common) {
      return body(static_cast<const double*>(plain_common(tile)) + (tile.factors - tile.common));
    }
  }
  body(tile.factors);
}

/// body(side, sign, mask) for each inequality side of a constraint that holds in some lane. The sign is -1
/// for the lower and +1 for the upper, so that sign * (value - bound) is the distance past the bound.
template <class Mask, class Body>
PROXFLOCK_INLINE void for_sides(Sides<Mask> sides, int constraint, int constraints, Body body) {
  if (some(sides.lower)) {
    body(constraint, -1.0, sides.lower);
  }
  if (some(sides.upper)) {
    body(constraints + constraint, 1.0, sides.upper);
  }
}

/// Entries that are computed as they are written, and so take no room in the cache.
template <class Entry>
struct Computed {
  Entry entry;
  PROXFLOCK_INLINE auto operator[](int k) const { return entry(k); }
};

/// Writes entry(k), for k < count, to the instance's row of `data`.
template <class Team, class Entry>
PROXFLOCK_INLINE void write_entries(const Team& team, double* data, int count, MaskOf<RealOf<Team>> where,
                                    Entry entry) {
  team.write(data, count, Computed<Entry>{entry}, where);
}

template <class Team>
PROXFLOCK_INLINE void clear(const Tile<Team>& tile, ArrayOf<Team> values, int count) {
  tile.team.each(count, [&](int k) { values[k] = 0.0; });
}

/// Turns Reals that hold one entry of every instance into Reals that hold neighbouring entries of one:
/// sink(lane, the entries `value(k)` of that lane).
template <class Real, class Value, class Sink>
PROXFLOCK_INLINE void by_instance(Value value, Sink sink) {
  Real block[kWidth<Real>];
  unrolled<kWidth<Real>>([&](int k) { block[k] = value(k); });
  transpose(block);
  unrolled<kWidth<Real>>([&](int lane) { sink(lane, block[lane]); });
}

/// The largest magnitude among `count` values.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real largest_of(const Team& team, ArrayOf<Team> values, int count) {
  Real largest = 0.0;
  team.each(count, [&](int k) { largest = max(abs(values[k]), largest); });
  return team.max(largest);
}

/// body(index, slot) for each pair of one list.
template <class Body>
PROXFLOCK_INLINE void for_list(const Lists& lists, int list, Body body) {
  const int end = lists.start[list + 1];
  PROXFLOCK_ROLLED
  for (int k = lists.start[list]; k < end; ++k) {
    body(lists.index[k], lists.slot[k]);
  }
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
