// The dense problem that a step of pivoting solves: in the change of the free variables, from a point that
// has the pinned ones at their values and meets the links. Its Hessian is factored in double precision, where
// the KKT system's factor would be. The rest goes straight into each instance's tableau.
#pragma once

#include "kernels/active/condensing.hpp"
#include "kernels/active/pins.hpp"
#include "kernels/kkt/kkt.hpp"
#include "kernels/search/tableau.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace pivoting {

/// Violations below this share of eps_abs are neither pivoted on nor refined away.
inline constexpr double kIgnoredShare = 0.01;
inline constexpr double kMostIgnored = 1e-8;
/// The proximal term of a singular P. A weaker one would drown the values in a float's rounding.
inline constexpr double kProximalRho = 0x1p-11;
/// Condensing an unstable plant makes the Hessian's diagonal far larger than its pivots. Past this factor too
/// few of their digits are left, and a later stage takes over.
inline constexpr double kMostCancellation = 1e9;

/// Leaves the cost's gradient in `residual`, from `px`.
template <class Team>
PROXFLOCK_INLINE void form_gradient(const Tile<Team>& tile) {
  tile.team.each(tile.plan.n, [&](int j) {
    tile[Vector::residual][j] = tile.get(Scalar::weight) * (tile[Vector::px][j] + tile[Vector::q][j]);
  });
}

/// Moves to the start of a step, and leaves the cost's gradient there in `residual`. Under a proximal term
/// the free variables stay, as its centre.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void move_to_start(const Tile<Team>& tile, MaskOf<Real> chosen) {
  const Plan& plan = tile.plan;
  const auto x = tile[Vector::value];
  const auto px = tile[Vector::px];
  auto at_origin = everywhere<Real>(true);
  pins::for_kept(tile, [&](int j) {
    x[j] = only(!chosen || tile.flag(Scalar::rho) || tile[Vector::pinned][j] > 0.0, x[j]);
  });
  tile.team.each(plan.presolve.slack_count > 0 ? plan.n : 0, [&](int j) {
    if (plan.presolve.role[j] == kSlackRole) {
      x[j] = select(chosen, presolve::rest_of(tile, j).point, x[j]);
    }
  });
  if (plan.pivoting.link_count > 0) {
    presolve::follow_links(tile, chosen);
  }
  tile.team.each(plan.n, [&](int j) { at_origin = at_origin && (x[j] == 0.0 || !chosen); });
  if (tile.team.any(!at_origin)) {
    multiply_a(tile, x, x + plan.n);
    multiply_p(tile, x, px);
  } else {
    clear(tile, x + plan.n, plan.m);
    clear(tile, px, plan.n);
  }
  form_gradient(tile);
}

/// The slot in P of two places in PivotingTables::variables, or -1.
PROXFLOCK_INLINE int p_slot(const Plan& plan, int k, int other) {
  const PivotingTables& tables = plan.pivoting;
  if (!plan.dense) {
    return tables.p_slots[static_cast<long>(k) * tables.kept + other];
  }
  const int i = tables.variables[k];
  const int j = tables.variables[other];
  return i < j ? panel_column(plan.n, i) + j : panel_column(plan.n, j) + i;
}

/// Fills a triangle of this order with the Hessian in the arrangement's order: for the free variables, or
/// for all where `whole` holds, and past those with ones on its diagonal.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void form_hessian(const Tile<Team>& tile, MaskOf<Real> chosen, MaskOf<Real> whole, Real free,
                                 int order) {
  const Plan& plan = tile.plan;
  const PivotingTables tables = plan.pivoting;
  const int kept = tables.kept;
  const auto H = tile[Vector::factor];
  const auto P = tile[Vector::p];
  Real w = tile.get(Scalar::weight);
  if (is_plain(plan) && !tile.team.any(chosen && free < static_cast<double>(kept))) {
    return tile.team.each(plan.p_size, [&](int k) { H[k] = w * P[k]; });
  }
  const auto size_in = [&](int lane) {
    return ((lane_bits(whole) >> lane) & 1U) != 0 ? kept : arrangement_of(tile, lane).free;
  };
  // Fills column k for one lane, or for all: part(value) picks what of a value they have.
  const auto fill = [&](int k, int lane, auto part) {
    const int* places = arrangement_of(tile, lane).order;
    const auto column = H + panel_column(order, k);
    const int size = size_in(lane);
    const int end = k >= size ? k : (plan.p_size == plan.n ? k + 1 : size);
    const int first = k < end ? places[k] : 0;
    for (int i = k; i < end; ++i) {
      const int slot = p_slot(plan, first, places[i]);
      part(column[i]) = slot < 0 ? 0.0 : part(w) * part(P[slot]);
    }
    return end;
  };
  const auto pad = [&](int k, int from) {
    for (int i = from; i < order; ++i) {
      H[panel_column(order, k) + i] = i == k ? 1.0 : 0.0;
    }
  };
  const int leader = lowest_bit(lane_bits(chosen));
  bool alike = true;
  if constexpr (kWidth<Real> > 1) {
    for_lanes(chosen, [&](int lane) {
      alike = alike && size_in(lane) == size_in(leader) &&
              __builtin_memcmp(arrangement_of(tile, lane).order, arrangement_of(tile, leader).order,
                               kept * sizeof(int)) == 0;
    });
  }
  tile.team.each(order, [&](int k) {
    if (alike) {
      return pad(k, fill(k, leader, [](auto& value) -> auto& { return value; }));
    }
    pad(k, k);
    for_lanes(chosen, [&](int lane) {
      fill(k, lane, [lane](auto& value) -> auto& { return lane_of(value, lane); });
    });
  });
}

/// b = H^-1 b on the free variables, and zero on the others.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void solve_free(const Tile<Team>& tile, MaskOf<Real> chosen, int order, ArrayOf<Team> b) {
  const int* variables = tile.plan.pivoting.variables;
  const auto packed = tile[Vector::spare_columns];
  const auto for_free = [&](auto body) {
    tile.team.each_lane(chosen, [&](int lane, auto each) {
      const Arrangement own = arrangement_of(tile, lane);
      each(own.free,
           [&](int k) { body(lane_of(packed[k], lane), lane_of(b[variables[own.order[k]]], lane)); });
    });
  };
  clear(tile, packed, order);
  for_free([](double& to, double from) { to = from; });
  dense::substitute(tile, order, packed);
  clear(tile, b, tile.plan.n);
  for_free([](double from, double& to) { to = from; });
}

/// A tile's tableaus, in single or double precision.
template <class Team, class T, class Real = RealOf<Team>, class Crew = typename Team::template CrewOf<T>>
struct DenseForm {
  using Searcher = Crew;

  const Tile<Team>& tile;
  MaskOf<Real> chosen;
  Real free = 0.0;
  int most_free = 0;
  int order = 0;  ///< Of the factored triangle.

  [[nodiscard]] PROXFLOCK_INLINE long room() const {
    const PivotingTables& tables = tile.plan.pivoting;
    return tableau_layout(sizes(tables.kept, tables.count), Crew::kSize).size;
  }
  [[nodiscard]] PROXFLOCK_INLINE TableauSizes sizes(int n, int count) const {
    return {n, count, most_free, tile.plan.presolve.spring_count, tile.plan.presolve.soft};
  }
  /// `soft` is the plan's, which a caller may know when it is compiled.
  [[nodiscard]] PROXFLOCK_INLINE Tableau<Crew> tableau(int lane, bool soft) const {
    const Arrangement own = arrangement_of(tile, lane);
    TableauSizes its = sizes(own.free, own.count);
    its.soft = soft;
    return {Crew{}, aligned<Crew>(tile[Vector::tableaus]) + lane * room(), its};
  }
  [[nodiscard]] PROXFLOCK_INLINE Tableau<Crew> operator[](int lane) const {
    return tableau(lane, tile.plan.presolve.soft);
  }

  /// Forms all but the tableaus' factors and gradients. Returns where the Hessian is definite.
  PROXFLOCK_INLINE MaskOf<Real> form(MaskOf<Real> whole) {
    move_to_start(tile, chosen);
    arrange(tile, chosen);
    most_free = 0;
    for_lanes(chosen, [&](int lane) {
      lane_of(free, lane) = arrangement_of(tile, lane).free;
      most_free = larger(arrangement_of(tile, lane).free, most_free);
    });
    order = tile.team.any(whole) ? tile.plan.pivoting.kept : most_free;
    form_hessian(tile, chosen, whole, free, order);
    fill_constraints(*this);
    if (tile.plan.pivoting.link_count > 0) {
      condense(*this);
    }
    const auto H = tile[Vector::factor];
    if (tile.team.any(tile.flag(Scalar::rho))) {
      tile.team.each(order, [&](int k) { H[packed_column(order, k)] += tile.get(Scalar::rho); });
    }
    const auto diagonal = tile[Vector::spare_columns];
    const int condensed = tile.plan.pivoting.link_count > 0 ? order : 0;
    tile.team.each(condensed, [&](int k) { diagonal[k] = H[packed_column(order, k)]; });
    const auto sound = dense::factor(tile, order);
    const auto pivots = tile[Vector::pivots];  // Their inverses.
    tile.team.each(order, [&](int k) { pivots[k] = only(Real(k) < free, pivots[k]); });
    if (condensed > 0) {
      auto lost = everywhere<Real>(false);
      tile.team.each(order, [&](int k) {
        const auto clear = pivots[k] >= 0.0 && pivots[k] < 1.0 / kProximalRho;
        lost =
            lost || !(diagonal[k] * select(clear, pivots[k], Real(1.0 / kProximalRho)) < kMostCancellation);
      });
      tile.end(tile.team.either(lost) && chosen, kIdle);
    }
    return sound;
  }

  /// Where the lanes have a dense A and leave nothing out, whole vectors of its rows become their normals at
  /// once. Returns how many rows, which start at entry `first` of the plan's columns.
  [[nodiscard]] PROXFLOCK_INLINE int copy_whole_rows(int& first) const {
    constexpr int kCount = kWidth<Real>;
    const Plan& plan = tile.plan;
    const PivotingTables& tables = plan.pivoting;
    bool alike = is_plain(plan);
    for_lanes(chosen, [&](int lane) {
      alike = alike && arrangement_of(tile, lane).free == plan.n &&
              arrangement_of(tile, lane).count == tables.count;
    });
    if (!alike) {
      return 0;
    }
    while (first < tables.count && tables.columns[first] < plan.n) {
      ++first;
    }
    const int rows = (tables.count - first) / kCount * kCount;
    const Tableau<Crew> tableau{Crew{}, aligned<Crew>(tile[Vector::tableaus]), sizes(plan.n, tables.count)};
    const long between = room();
    for (int i = first; i < first + rows; i += kCount) {
      const Real* row[kCount];
      unrolled<kCount>([&](int k) {
        row[k] = tile[Vector::a] + static_cast<long>(tables.columns[i + k] - plan.n) * plan.n;
      });
      for_count(plan.n, [&](int j) {
        T* out = tableau.normals(j) + i;
        by_instance<Real>([&](int k) { return row[k][j]; },
                          [&](int lane, Real entries) { Crew::store(out + lane * between, entries); });
      });
    }
    return rows;
  }

  PROXFLOCK_PASS static void fill_constraints(const DenseForm form) {
    const Tile<Team>& tile = form.tile;
    const Plan& plan = tile.plan;
    const PivotingTables tables = plan.pivoting;
    const double ignored = min(kIgnoredShare * tile.job.eps_abs, kMostIgnored);
    const auto A = tile[Vector::a];
    tile.team.each_lane(form.chosen, [&](int lane, auto each) { form[lane].clear(each); });
    int first_copied = 0;
    int copied = 0;
    if constexpr (kWidth<Real> > 1) {
      copied = form.copy_whole_rows(first_copied);
    }
    tile.team.each_lane(form.chosen, [&](int lane, auto each) {
      const Arrangement own = arrangement_of(tile, lane);
      const Tableau<Crew> tableau = form[lane];
      each(tables.count, [&](int i) {
        const int at = own.place[i];
        if (at < 0) {
          return;
        }
        const int node = tables.columns[i];
        const int c = own.column[at];
        const auto entry = [&](Vector vector, int k) { return lane_of(tile[vector][k], lane); };
        const double value = entry(Vector::value, node);
        const double norm = node < plan.n ? 1.0 : entry(Vector::row_norm, node - plan.n);
        const double guess = entry(Vector::held, c);
        double lower = entry(Vector::bound, node);
        double upper = entry(Vector::bound, plan.constraints + node);
        bool equal = lower == upper;
        if (plan.presolve.soft) {
          const auto part = [&](int which) { return lane_of(presolve::part_of(tile, which, c), lane); };
          unrolled<kColumnParts>([&](int which) {
            tableau.pieces().at(which, at) =
                static_cast<T>(part(which) - (which < kSlopeLower ? value : 0.0));
          });
          lower = part(kKinkLower);
          upper = part(kKinkUpper);
          equal = part(kHardLower) == part(kHardUpper);
        }
        tableau.input(kTableauLower)[at] = static_cast<T>(lower - value);
        tableau.input(kTableauUpper)[at] = static_cast<T>(upper - value);
        tableau.input(kTableauTolerance)[at] =
            static_cast<T>(ignored * min(norm * inverse_power(entry(Vector::unit, node)), 1.0) + 1e-30);
        tableau.input(kTableauGuess)[at] =
            static_cast<T>(equal && !(abs(guess) > kSlightGuess) ? kSlightGuess : guess);
        T* normal = tableau.normals(0) + at;
        const long step = tableau.normals(1) - tableau.normals(0);
        if (node < plan.n) {
          if (own.position[node] >= 0) {
            normal[own.position[node] * step] = 1;
          }
        } else if (i < first_copied || i >= first_copied + copied) {
          for_list(plan.a_rows, node - plan.n, [&](int j, int slot) {
            if (own.position[j] >= 0) {
              normal[own.position[j] * step] = static_cast<T>(lane_of(A[slot], lane));
            }
          });
        }
      });
    });
  }

  PROXFLOCK_PASS static void condense(const DenseForm form) {
    const Tile<Team>& tile = form.tile;
    const PivotingTables tables = tile.plan.pivoting;
    const auto H = tile[Vector::factor];
    tile.team.each_instance(form.chosen, [&](auto /*crew*/, int lane) {
      const Arrangement own = arrangement_of(tile, lane);
      const Condensing<Team> links(tile, lane);
      const Tableau<Crew> tableau = form[lane];
      const long step = tableau.normals(1) - tableau.normals(0);
      links.sweep();
      for_count(own.free, [&](int k) {
        const auto column = H + panel_column(form.order, k);
        links.hessian_column(k, [&](int i, double more) { lane_of(column[i], lane) += more; });
      });
      for_count(tables.count, [&](int i) {
        if (const int at = own.place[i]; at >= 0) {
          links.normal(tables.columns[i], [first = tableau.normals(0) + at, step](int k, double more) {
            first[k * step] += static_cast<T>(more);
          });
        }
      });
    });
  }

  /// Gives the tableaus the factor, and the cost's gradient.
  PROXFLOCK_PASS static void fill_costs(const DenseForm form) {
    constexpr int kCount = kWidth<Real>;
    const Tile<Team>& tile = form.tile;
    const Plan& plan = tile.plan;
    const int n = form.most_free;
    const long room = form.room();
    T* factors = aligned<Crew>(tile[Vector::tableaus]);
    tile.team.each(n, [&](int j) {
      const Real root = sqrt(tile[Vector::pivots][j]);
      const Real* column = tile[Vector::factor] + packed_column(form.order, j);
      for (int i = 0; i < n - j; i += kCount) {  // What runs over is the next column's to overwrite.
        by_instance<Real>([&](int k) { return i + k == 0 ? root : root * column[i + k < n - j ? i + k : 0]; },
                          [&](int lane, Real entries) {
                            Crew::store(factors + lane * room + packed_column(n, j) + i, entries);
                          });
      }
    });
    auto gradient = tile[Vector::residual];
    if (plan.pivoting.link_count > 0) {
      const auto forces = tile[Vector::spare_shift];
      tile.team.each(plan.n + plan.m, [&](int c) { forces[c] = c < plan.n ? gradient[c] : Real(0.0); });
      presolve::balance(tile, forces, gradient = tile[Vector::gradient]);
    }
    tile.team.each_lane(form.chosen, [&](int lane, auto each) {
      const Arrangement own = arrangement_of(tile, lane);
      const Tableau<Crew> tableau = form[lane];
      each(own.free, [&](int k) {
        tableau.normals(k)[own.count] =
            static_cast<T>(lane_of(gradient[plan.pivoting.variables[own.order[k]]], lane));
      });
    });
  }
};

}  // namespace pivoting
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
