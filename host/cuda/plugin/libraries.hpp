// The calls of cuSOLVER and cuSPARSE. A library is opened, and a handle made, at its first use.
#pragma once

#include <cstdint>
#include <memory>

#include "host/cuda/plugin/resources.hpp"

struct cusolverDnContext;
struct cusparseContext;

namespace proxflock::cuda {

class BatchedCholesky {
 public:
  /// Factors the lower triangles of `count` column-major matrices in place. `failures[k]` is zero where
  /// matrix k is positive definite. All three arrays are on the device.
  void factor(double** matrices, int order, int* failures, int count, cudaStream_t stream);

 private:
  std::shared_ptr<cusolverDnContext> handle_;
};

/// A matrix in compressed rows on the device, with distinct columns in each row.
struct RowMatrix {
  int rows = 0;
  int columns = 0;
  int entries = 0;
  const int* row_starts = nullptr;
  const int* column_indices = nullptr;
  const double* values = nullptr;
};

/// The product of one matrix with a vector of each instance. Equal calls give equal bits, but a row's bits
/// may depend on the rest of the matrix.
class SharedProduct {
 public:
  /// Every array must start at a multiple of this many bytes.
  static constexpr std::size_t kAlignment = 16;

  /// cuSPARSE has faulted on operands of one column, where there is little to gain from it anyway.
  [[nodiscard]] static bool takes(const RowMatrix& matrix, int count) {
    return matrix.entries > 0 && matrix.rows > 1 && matrix.columns > 1 && count > 1;
  }

  /// out[i] = matrix * in[i], for `count` vectors that lie one after another.
  void multiply(const RowMatrix& matrix, const double* in, double* out, int count, cudaStream_t stream);
  [[nodiscard]] bool used() const { return handle_ != nullptr; }

 private:
  std::shared_ptr<cusparseContext> handle_;
  DeviceBuffer buffer_;
};

}  // namespace proxflock::cuda
