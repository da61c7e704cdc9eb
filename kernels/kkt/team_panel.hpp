// A panel of an LDL', sparse or dense, for a team of several threads. One thread has a row's entries in all
// the panel's columns, so that an entry of an earlier column is loaded once for them all.
#pragma once

#include "kernels/kkt/entries.hpp"
#include "kernels/kkt/panel.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// A GPU thread waits for memory once for this many terms.
inline constexpr int kTermsOfFactor = 4;
inline constexpr int kTermsOfSolve = 2;

/// It takes factor * weight * along[j] from sum j.
struct PanelTerm {
  double factor = 0.0;
  double weight = 0.0;
  double along[kPanelWidth] = {};
};

struct PanelSums {
  double sum[kPanelWidth] = {};

  /// Subtracts term(k, true) for k in [first, end), in that order. term(k, false) is zero: it has no branch
  /// around it, which would hold back the loads after it.
  template <int kAtOnce = kTermsOfFactor, class Term>
  PROXFLOCK_INLINE void subtract(int first, int end, Term term) {
    PROXFLOCK_ROLLED
    for (int k = first; k < end; k += kAtOnce) {
      PanelTerm terms[kAtOnce];
      unrolled<kAtOnce>([&](int t) { terms[t] = term(k + t < end ? k + t : k, k + t < end); });
      unrolled<kAtOnce>([&](int t) {
        unrolled<kPanelWidth>(
            [&](int j) { sum[j] -= terms[t].factor * (terms[t].along[j] * terms[t].weight); });
      });
    }
  }
};

/// Columns that are packed from their diagonals.
template <class Array>
struct TeamPanel {
  Array entries;
  int height;
  int width;

  [[nodiscard]] PROXFLOCK_INLINE double& at(int i, int j) const {
    return entries[panel_column(height, j) + i];
  }
  [[nodiscard]] PROXFLOCK_INLINE double at_if(bool wanted, int i, int j) const {
    return entry_if(wanted, entries, panel_column(height, j) + i);
  }
  [[nodiscard]] PROXFLOCK_INLINE bool has(int i, int j) const { return j < width && j <= i; }

  [[nodiscard]] PROXFLOCK_INLINE PanelSums row(int i) const {
    PanelSums row;
    unrolled<kPanelWidth>([&](int j) { row.sum[j] = at_if(has(i, j), i, j); });
    return row;
  }

  PROXFLOCK_INLINE void set_row(int i, const PanelSums& row) const {
    unrolled<kPanelWidth>([&](int j) {
      if (has(i, j)) {
        at(i, j) = row.sum[j];
      }
    });
  }

  /// The rows that are its columns too.
  struct Corner {
    double entry[kPanelWidth][kPanelWidth];
    double inverse[kPanelWidth];  ///< Of the pivots.
  };

  /// Once all earlier columns have updated it. `invert(j, pivot)` returns the inverse of column j's pivot.
  template <class Invert>
  [[nodiscard]] PROXFLOCK_INLINE Corner factored_corner(Invert invert) const {
    Corner corner{};
    auto& entry = corner.entry;
    for_corner([&](int i, int j) { entry[i][j] = at_if(i < width, i, j); });
    unrolled<kPanelWidth>([&](int k) {
      if (k < width) {
        const double inverse = corner.inverse[k] = invert(k, entry[k][k]);
        for_corner([&](int i, int j) { entry[i][j] -= j > k ? entry[i][k] * (entry[j][k] * inverse) : 0.0; });
      }
    });
    return corner;
  }

  PROXFLOCK_INLINE void set_corner(const Corner& corner) const {
    for_corner([&](int i, int j) {
      if (j > 0 && i < width) {
        at(i, j) = corner.entry[i][j];
      }
    });
  }

  /// The corner of the unit triangle, below its diagonal, from the inverses of the pivots.
  struct Ratios {
    double inverse[kPanelWidth];
    double ratio[kPanelWidth][kPanelWidth];

    /// values = (that triangle)^-1 values
    PROXFLOCK_INLINE void forward(double (&values)[kPanelWidth]) const {
      for_corner([&](int i, int j) { values[i] -= j < i ? ratio[i][j] * values[j] : 0.0; });
    }

    /// values = (its transpose)^-1 (inverse * values)
    PROXFLOCK_INLINE void backward(double (&values)[kPanelWidth]) const {
      unrolled<kPanelWidth>([&](int j) { values[j] *= inverse[j]; });
      for_corner([&](int a, int b) {
        const int j = kPanelWidth - 1 - a;
        const int i = kPanelWidth - 1 - b;
        values[j] -= j < i ? ratio[i][j] * values[i] : 0.0;
      });
    }
  };

  template <class Inverse>
  [[nodiscard]] PROXFLOCK_INLINE Ratios ratios(Inverse inverse) const {
    Ratios found;
    unrolled<kPanelWidth>([&](int j) { found.inverse[j] = j < width ? inverse(j) : 0.0; });
    for_corner(
        [&](int i, int j) { found.ratio[i][j] = j < i ? at_if(i < width, i, j) * found.inverse[j] : 0.0; });
    return found;
  }

  [[nodiscard]] PROXFLOCK_INLINE static Ratios ratios_of(const Corner& corner) {
    Ratios found{};
    for_corner(
        [&](int i, int j) { found.ratio[i][j] = j < i ? corner.entry[i][j] * corner.inverse[j] : 0.0; });
    return found;
  }

  /// A row below the corner, once that is factored.
  PROXFLOCK_INLINE void eliminate_row(int i, const Ratios& corner) const {
    PanelSums values = row(i);
    corner.forward(values.sum);
    set_row(i, values);
  }

  /// body(i, j) for j <= i, row by row.
  template <class Body>
  PROXFLOCK_INLINE static void for_corner(Body body) {
    unrolled<kPanelWidth>([&](int i) {
      unrolled<kPanelWidth>([&](int j) {
        if (j <= i) {
          body(i, j);
        }
      });
    });
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
