// Converts between the dense solver's packed LDL' and the square matrices of cuSOLVER.
#pragma once

#include "kernels/cuda/block_team.cuh"
#include "kernels/kkt/dense.hpp"

namespace proxflock::cuda {

template <class Tile>
PROXFLOCK_INLINE double* square_of(const Tile& tile, const LibraryFactors& library) {
  return library.matrices + (std::int64_t{blockIdx.x} * tile.plan.n * tile.plan.n);
}

/// Forms H, and copies it out.
template <class Tile>
PROXFLOCK_PASS void export_system(const Tile& tile, const LibraryFactors& library) {
  using kernels::Scalar;
  const int n = tile.plan.n;
  kernels::dense::assemble(tile, tile.get(Scalar::weight), tile.get(Scalar::rho), tile.plan.m);
  const double* H = tile[kernels::Vector::factor];
  double* square = square_of(tile, library);
  tile.team.each(n * n, [&](int entry) {
    const int j = entry / n;
    const int i = entry % n;
    square[entry] = i >= j ? H[kernels::panel_column(n, j) + i] : 0.0;
  });
}

/// Copies in the Cholesky factor C: column j of L times its pivot is C(j, j) times column j of C. Returns
/// where the factorisation is sound; elsewhere the factor is zero, as after a dropped pivot.
template <class Tile>
PROXFLOCK_PASS bool import_factor(const Tile& tile, const LibraryFactors& library) {
  const int n = tile.plan.n;
  double* H = tile[kernels::Vector::factor];
  double* pivots = tile[kernels::Vector::pivots];
  const double* square = square_of(tile, library);
  const bool factored = library.failures[blockIdx.x] == 0;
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
