// Converts between the dense solver's packed, interleaved LDL' and the square matrices of cuSOLVER.
#pragma once

#include "kernels/cuda/block_tile.cuh"
#include "kernels/kkt/dense.hpp"

namespace proxflock::cuda {

PROXFLOCK_INLINE double* square_of(const BlockTile& tile, const Window& window) {
  return window.matrices + (std::int64_t{own_slot(window.shape)} * tile.plan.n * tile.plan.n);
}

/// Forms H, and copies it out. A slot that does not run gets the identity.
PROXFLOCK_INLINE void export_system(const BlockTile& tile, const Window& window) {
  using kernels::Scalar;
  const int n = tile.plan.n;
  kernels::dense::assemble(tile, tile.get(Scalar::weight), tile.get(Scalar::rho), tile.plan.m);
  const Strided H = tile[kernels::Vector::factor];
  double* square = square_of(tile, window);
  const bool running = tile.running();
  tile.team.each(n * n, [&](int entry) {
    const int j = entry / n;
    const int i = entry % n;
    square[entry] = running && i >= j ? H[kernels::panel_column(n, j) + i] : (i == j ? 1.0 : 0.0);
  });
}

/// Copies in the Cholesky factor C: column j of L times its pivot is C(j, j) times column j of C. Returns
/// where the factorisation is sound; elsewhere the factor is zero, as after a dropped pivot.
PROXFLOCK_INLINE bool import_factor(const BlockTile& tile, const Window& window) {
  const int n = tile.plan.n;
  const Strided H = tile[kernels::Vector::factor];
  const Strided pivots = tile[kernels::Vector::pivots];
  const double* square = square_of(tile, window);
  const bool factored = window.failures[own_slot(window.shape)] == 0;
  bool sound = true;
  tile.team.each(n * n, [&](int entry) {
    const int j = entry / n;
    const int i = entry % n;
    if (i >= j) {
      const double value = factored ? square[entry] * square[(j * n) + j] : 0.0;
      H[kernels::panel_column(n, j) + i] = value;
      if (i == j) {
        pivots[j] = kernels::invert_pivot(value, 1.0, sound);
      }
    }
  });
  return !tile.team.either(!sound);
}

}  // namespace proxflock::cuda
