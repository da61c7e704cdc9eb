// M = C K^-1 C', with a unit diagonal: how a force on one inequality moves the others.
//
// Where the matrices are shared, reduction_setup.hpp forms it once. Where a dense P varies, K is P itself,
// and M = G'G with G = (L sqrt(D))^-1 C'. The lanes form G together, and an instance forms the columns that
// it needs.
#pragma once

#include "kernels/kkt/products.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Entry i of an array whose Reals hold neighbouring entries of one instance.
template <class Real, class Array>
PROXFLOCK_INLINE decltype(auto) entry(Array array, int i) {
  if constexpr (kWidth<Real> == 1) {
    return array[i];
  } else {
    return lane_of(*const_cast<Real*>(array), i);  // NOLINT(*-const-cast): callers that pass const only read.
  }
}

/// The lowest lane whose bit is set.
template <class Real>
PROXFLOCK_INLINE int first_lane(unsigned bits) {
  if constexpr (kWidth<Real> == 1) {
    return 0;
  } else {
    return __builtin_ctz(bits);
  }
}

/// Turns Reals that hold one entry of every instance into Reals that hold neighbouring entries of one:
/// out[lane * stride] gets the entries `value(k)` of that lane.
template <class Real, class Array, class Value>
PROXFLOCK_INLINE void spread(Array out, int stride, Value value) {
  Real block[kWidth<Real>];
  unrolled<kWidth<Real>>([&](int k) { block[k] = value(k); });
  transpose(block);
  unrolled<kWidth<Real>>([&](int lane) { out[lane * stride] = block[lane]; });
}

/// body(first, Fixed<width>) over `packs` Reals, a few at a time.
template <class Body>
PROXFLOCK_INLINE void for_pack_blocks(int packs, Body body) {
  int first = 0;
  for (; first + 2 * kPanelWidth <= packs; first += 2 * kPanelWidth) {
    body(first, Fixed<2 * kPanelWidth>{});
  }
  for (; first < packs; first += kPanelWidth) {
    with_width(packs - first, [&](auto width) { body(first, width); });
  }
}

/// One instance's view of M.
template <class Real>
struct Coupling {
  Real* columns;
  int packs;
  // Where M is the instance's own: G by rows, and which columns have been formed.
  const Real* responses = nullptr;
  Real* formed = nullptr;
  int n = 0;

  /// A column that `form_all` has seen.
  PROXFLOCK_INLINE const Real* operator[](int i) const { return columns + static_cast<long>(i) * packs; }

  /// Forms the columns whose bits `wanted(pack)` sets, a few at a time so that they share the loads of G.
  template <class Wanted>
  PROXFLOCK_INLINE void form_all(Wanted wanted) const {
    int queue[kPanelWidth];
    int count = 0;
    for (int p = 0; responses != nullptr && p < packs; ++p) {
      for (unsigned bits = wanted(p) & ~lane_bits(formed[p] > 0.0); bits != 0; bits &= bits - 1) {
        queue[count++] = p * kWidth<Real> + first_lane<Real>(bits);
        if (count == kPanelWidth) {
          form(queue, count);
          count = 0;
        }
      }
    }
    if (count > 0) {
      form(queue, count);
    }
  }

  /// Whether columns are still to be formed, and `expected` of them are enough to make all of M the cheaper.
  [[nodiscard]] PROXFLOCK_INLINE bool is_worth_completing(double expected) const {
    return kWidth<Real> > 1 && responses != nullptr && (packs <= 2 || 4.0 * expected >= packs * kWidth<Real>);
  }

  /// Forms the blocks of one triangle, and mirrors them.
  PROXFLOCK_PASS void complete() {
    constexpr long kCount = kWidth<Real>;
    const auto form_blocks = [&](long across, long down, auto height) {
      Real sum[height.kValue][kCount] = {};
      for (const Real* row = responses; row < responses + static_cast<long>(n) * packs; row += packs) {
        unrolled<kCount>([&](int k) {
          const Real factor = entry<Real>(row + across, k);
          for_count(height, [&](int p) { sum[p][k] += factor * row[down + p]; });
        });
      }
      for_count(height, [&](int p) {
        unrolled<kCount>([&](int k) { columns[(across * kCount + k) * packs + down + p] = sum[p][k]; });
        transpose(sum[p]);
        unrolled<kCount>([&](int k) { columns[((down + p) * kCount + k) * packs + across] = sum[p][k]; });
      });
    };
    for (long across = 0; across < packs; ++across) {
      long down = across;
      for (; down + 3 <= packs; down += 3) {
        form_blocks(across, down, Fixed<3>{});
      }
      for (; down < packs; ++down) {
        form_blocks(across, down, Fixed<1>{});
      }
    }
    responses = nullptr;
  }

  PROXFLOCK_PASS void form(const int* which, int count) const {
    for_count(count, [&](int k) { entry<Real>(formed, which[k]) = 1.0; });
    with_width(count, [&](auto height) {
      for (long first = 0; first < packs; first += kPanelWidth) {
        with_width(packs - static_cast<int>(first), [&](auto width) {
          Real sum[height.kValue][width.kValue] = {};
          for (const Real* row = responses; row < responses + static_cast<long>(n) * packs; row += packs) {
            for_count(height, [&](int k) {
              const Real factor = entry<Real>(row, which[k]);
              for_count(width, [&](int p) { sum[k][p] += factor * row[first + p]; });
            });
          }
          for_count(height, [&](int k) {
            for_count(width,
                      [&](int p) { columns[static_cast<long>(which[k]) * packs + first + p] = sum[k][p]; });
          });
        });
      }
    });
  }
};

/// The Reals of Vector::coupling: for each lane its G, then what one instance needs at a time.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_INLINE Coupling<Real> coupling_of(const Tile<Team>& tile, int lane) {
  const int packs = tile.plan.reduction.stride / kWidth<Real>;
  if constexpr (Team::kSerial) {
    if (!tile.plan.shared_matrices) {
      const long size = static_cast<long>(tile.plan.n) * packs;
      Real* formed = tile[Vector::coupling] + kWidth<Real> * size;
      for_count(packs, [&](int p) { formed[p] = 0.0; });
      return {formed + packs, packs, tile[Vector::coupling] + lane * size, formed, tile.plan.n};
    }
  }
  return {reinterpret_cast<Real*>(tile.job.reduction), packs};
}

/// Forms every lane's G from the dense factorisation of wP, and leaves each inequality's scale in `scale`.
template <class Team, class Real = RealOf<Team>>
PROXFLOCK_PASS void form_responses(const Tile<Team>& tile, Real* scale) {
  constexpr int kCount = kWidth<Real>;
  const ReductionTables tables = tile.plan.reduction;
  const int n = tile.plan.n;
  const int packs = tables.stride / kCount;
  Real* ratios = tile[Vector::coupling] + static_cast<long>(kCount) * n * packs;  // L, by rows.
  Real* roots = ratios + n * (n - 1) / 2;
  Real* solved = roots + n;
  const Real* pivots = tile[Vector::pivots];
  for (int j = 0, next = 0; j < n; ++j) {
    for_count(j, [&](int k) { ratios[next++] = tile[Vector::factor][panel_column(n, k) + j] * pivots[k]; });
    roots[j] = sqrt(pivots[j]);
  }
  const Real* A = tile[Vector::a];
  for (int p = 0; p < packs; ++p) {
    int constraint[kCount];
    unrolled<kCount>([&](int k) { constraint[k] = tables.inequalities[p * kCount + k]; });
    Real diagonal[kCount] = {};
    const Real* ratio = ratios;
    for (long j = 0; j < n; ++j) {
      Real sum[kCount];
      unrolled<kCount>([&](int k) {
        const long row = constraint[k] - n;
        sum[k] = row >= 0 ? A[row * n + j] : Real(constraint[k] == j ? 1.0 : 0.0);
      });
      for (long t = 0; t < j; ++t, ++ratio) {
        unrolled<kCount>([&](int k) { sum[k] -= solved[t * kCount + k] * *ratio; });
      }
      unrolled<kCount>([&](int k) {
        solved[j * kCount + k] = sum[k];
        diagonal[k] += sum[k] * sum[k] * pivots[j];
      });
    }
    unrolled<kCount>([&](int k) {
      scale[constraint[k]] = diagonal[k] = select(diagonal[k] > 0.0, 1.0 / sqrt(diagonal[k]), Real(1.0));
    });
    for (long j = 0; j < n; ++j) {
      spread<Real>(tile[Vector::coupling] + j * packs + p, n * packs,
                   [&](int k) { return solved[j * kCount + k] * (roots[j] * diagonal[k]); });
    }
  }
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
