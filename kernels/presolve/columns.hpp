// The constraints as a search sees them. A column is a KKT index, whose term is search/pieces.hpp's: a
// variable's has its bounds and the soft interval that it owns, and a row's has its linear weights. A row's
// quadratic weight is a spring beside that, in column n + m + i. Slacks and owned rows are no columns.
//
// Where the plan is not soft, the columns are the bounds themselves.
#pragma once

#include "kernels/presolve/soft_rows.hpp"
#include "kernels/search/pieces.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace presolve {

/// As a guess, a multiplier that is past every cap.
inline constexpr double kHardGuess = 1e30;

/// A row has one spring, so its two sides must agree to within this.
inline constexpr double kSameCurvature = 1e-12;

struct HardTerms {
  PROXFLOCK_INLINE static bool soft(const Plan& /*plan*/) { return false; }
};
struct SoftTerms {
  PROXFLOCK_INLINE static bool soft(const Plan& /*plan*/) { return true; }
};
struct AnyTerms {
  PROXFLOCK_INLINE static bool soft(const Plan& plan) { return plan.presolve.soft; }
};

/// body(terms). A GPU compiles a search twice, so that the soft terms take no registers from a hard one.
template <class Team, class Body>
PROXFLOCK_INLINE auto with_kind_of_terms(const Tile<Team>& tile, Body body) {
  if constexpr (Team::kSerial) {
    return body(AnyTerms{});
  } else {
    return tile.plan.presolve.soft ? body(SoftTerms{}) : body(HardTerms{});
  }
}

/// The column of entry i in a search's list of `count` KKT indices.
PROXFLOCK_INLINE int column_at(const Plan& plan, const int* list, int count, int i) {
  return i < count - plan.presolve.spring_count ? list[i] : list[i] + plan.m;
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real& part_of(const Tile<Team>& tile, int part, int c) {
  return tile[Vector::columns][part * column_span(tile.plan) + c];
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Kinked<Real> term_at(const Tile<Team>& tile, int c) {
  if (tile.plan.presolve.soft) {
    return Kinked<Real>::of([&](int part) { return part_of(tile, part, c); });
  }
  return Kinked<Real>::hard(tile[Vector::bound][c], tile[Vector::bound][tile.plan.constraints + c]);
}

template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE void set_term(const Tile<Team>& tile, int c, const Kinked<Real>& term,
                               Real compliance = 0.0) {
  const Real parts[] = {term.lower,       term.upper,       term.kink_lower, term.kink_upper,
                        term.slope_lower, term.slope_upper, compliance};
  unrolled<kColumnParts>([&](int part) { part_of(tile, part, c) = parts[part]; });
}

/// The sum of hard bounds and a soft interval's linear weights.
template <class Real>
PROXFLOCK_INLINE Kinked<Real> with_kinks(Real lower, Real upper, const SoftInterval<Real>& soft) {
  lower = select(soft.slope[0] == kInfinity, max(soft.bound[0], lower), lower);
  upper = select(soft.slope[1] == kInfinity, min(soft.bound[1], upper), upper);
  const Real low = select(soft.slope[0] > 0.0, max(min(soft.bound[0], upper), lower), lower);
  const Real high = select(soft.slope[1] > 0.0, min(max(soft.bound[1], lower), upper), upper);
  return {lower,
          upper,
          low,
          high,
          select(low > lower, soft.slope[0], Real(kInfinity)),
          select(high < upper, soft.slope[1], Real(kInfinity))};
}

/// Fills Vector::columns, and hands on the instances whose slacks are none.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void form_columns(const Tile<Team>& tile) {
  const Plan& plan = tile.plan;
  const PresolveTables tables = plan.presolve;
  auto valid = everywhere<Real>(true);
  tile.team.each(plan.n + plan.m, [&](int c) {
    if (c < plan.n) {
      auto term = Kinked<Real>::hard(tile[Vector::bound][c], tile[Vector::bound][plan.constraints + c]);
      if (tables.own[c] >= 0) {
        const SoftInterval<Real> own = own_interval(tile, c);
        term = with_kinks(term.lower, term.upper, own);
        valid = valid && own.valid && term.lower <= term.upper;
      }
      set_term(tile, c, term);
    } else if (tables.role[c] != kOwnedRole) {
      const SoftInterval<Real> row = interval_of(tile, c);
      valid = valid && row.valid;
      set_term(tile, c, with_kinks<Real>(-kInfinity, kInfinity, row));
      if (tables.spring_count > 0) {
        const Real curvature = max(row.curvature[0], row.curvature[1]);
        const Real least = min(row.curvature[0], row.curvature[1]);
        valid = valid && (least == 0.0 || least > (1.0 - kSameCurvature) * curvature);
        set_term(tile, c + plan.m,
                 Kinked<Real>::hard(select(row.curvature[0] > 0.0, row.bound[0], Real(-kInfinity)),
                                    select(row.curvature[1] > 0.0, row.bound[1], Real(kInfinity))),
                 only(curvature > 0.0, 1.0 / curvature));
      }
    }
  });
  tile.end(tile.team.either(!valid), kIdle);
}

/// A soft constraint's piece in the guess. A slack that is not held says that its row is beyond.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Real guessed_piece(const Tile<Team>& tile, int c) {
  const auto held = tile[Vector::held];
  Real piece = held[c];
  for_slacks(tile, c, [&](int j, Real entry) {
    piece = select(held[j] == kInside, select(rest_of(tile, j).lifts(entry), Real(kBeyond), Real(-kBeyond)),
                   piece);
  });
  return piece;
}

/// Turns the pieces in Vector::held into multipliers by column, which is a search's guess.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void guess_columns(const Tile<Team>& tile, MaskOf<Real> where) {
  const Plan& plan = tile.plan;
  const auto held = tile[Vector::held];
  const auto multiplier = [](Real piece, const SoftInterval<Real>& soft) {
    const Real slope = select(piece > 0.0, soft.slope[1], soft.slope[0]);
    return only(piece != kInside, piece * (1.0 / kBeyond) * min(slope, kHardGuess));
  };
  tile.team.each(plan.n, [&](int j) {
    if (plan.presolve.role[j] != kSlackRole) {
      Real guess = held[j] * kHardGuess;
      if (const int own = plan.presolve.own[j]; own >= 0) {
        const Real piece = guessed_piece(tile, own);
        if (some(piece != kInside)) {
          guess += multiplier(select(own_entry(tile, j) > 0.0, piece, -piece), own_interval(tile, j));
        }
      }
      held[j] = select(where, guess, held[j]);
    }
  });
  tile.team.each(plan.m, [&](int i) {
    const int c = plan.n + i;
    const Real piece = guessed_piece(tile, c);
    held[c] =
        select(where, some(piece != kInside) ? multiplier(piece, interval_of(tile, c)) : piece, held[c]);
    if (plan.presolve.spring_count > 0) {
      held[c + plan.m] = select(where, only(abs(piece) == kBeyond, piece), held[c + plan.m]);
    }
  });
}

/// The reverse of restore.hpp for a further step: each variable takes its own constraint's multiplier,
/// and Vector::held gets them all by column.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void gather_multipliers(const Tile<Team>& tile, MaskOf<Real> where) {
  const Plan& plan = tile.plan;
  const auto held = tile[Vector::held];
  const auto y = tile[Vector::multiplier];
  tile.team.each(plan.n, [&](int j) {
    if (const int own = plan.presolve.own[j]; own >= 0) {
      y[j] = select(where, y[j] + own_entry(tile, j) * y[own], y[j]);
      y[own] = only(!where, y[own]);
    }
    held[j] = select(where, y[j], held[j]);
  });
  tile.team.each(plan.m, [&](int i) {
    const int c = plan.n + i;
    const SoftInterval<Real> row = interval_of(tile, c);
    held[c] = select(where, clip(y[c], -row.slope[0], row.slope[1]), held[c]);
    if (plan.presolve.spring_count > 0) {
      held[c + plan.m] = select(where, y[c] - held[c], held[c + plan.m]);
    }
  });
}

/// Adds the springs' entries of a vector by column to their rows'.
template <class Team>
PROXFLOCK_INLINE void add_springs(const Tile<Team>& tile, ArrayOf<Team> by_column) {
  const int n = tile.plan.n;
  const int m = tile.plan.m;
  if (tile.plan.presolve.spring_count > 0) {
    tile.team.each(m, [&](int i) { by_column[n + i] += by_column[n + m + i]; });
  }
}

/// After one lane's search of the columns column(i), for i < count: adds their pieces' forces to `found`.
template <class Team, class Crew, class Column>
PROXFLOCK_INLINE void add_forces(const Tile<Team>& tile, const Crew& crew, int lane,
                                 const Pieces<Crew>& pieces, int count, Column column) {
  crew.spread(pieces.exist ? count : 0, [&](int i) {
    if (const double piece = pieces.piece(i); piece != 0.0) {
      const int c = column(i);
      lane_of(tile[Vector::found][c], lane) +=
          piece * lane_of(part_of(tile, piece > 0.0 ? kSlopeUpper : kSlopeLower, c), lane);
    }
  });
}

}  // namespace presolve
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
