// The calls of cuSOLVER and cuSPARSE. A handle is made at its first use, since that takes milliseconds.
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

/// A vector of each of `count` instances.
struct VectorBatch {
  double* data = nullptr;
  int count = 0;
  /// Zero where the vectors lie one after another. Otherwise they lie in tiles of `lanes` interleaved ones,
  /// `tile_stride` apart, and `count` is a whole number of tiles.
  int lanes = 0;
  std::int64_t tile_stride = 0;

  [[nodiscard]] int tiles() const { return lanes > 0 ? count / lanes : 1; }
};

/// The product of one matrix with a vector of each instance.
class SharedProduct {
 public:
  /// out[i] = matrix * in[i] + keep * out[i]. The matrix must have an entry.
  void multiply(const RowMatrix& matrix, const VectorBatch& in, double keep, const VectorBatch& out,
                cudaStream_t stream);

 private:
  std::shared_ptr<cusparseContext> handle_;
  DeviceBuffer buffer_;
};

}  // namespace proxflock::cuda
