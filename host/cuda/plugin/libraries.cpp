#include "host/cuda/plugin/libraries.hpp"

#include <cusolverDn.h>
#include <cusparse.h>

#include <string>

#include "proxflock/solver.hpp"

namespace proxflock::cuda {
namespace {

void check(cusolverStatus_t status, const char* what) {
  if (status == CUSOLVER_STATUS_ALLOC_FAILED) {
    throw MemoryError(std::string("cuSOLVER is out of memory in ") + what);
  }
  if (status != CUSOLVER_STATUS_SUCCESS) {
    throw DeviceError(std::string("cuSOLVER failed in ") + what + " (status " + std::to_string(status) + ")");
  }
}

void check(cusparseStatus_t status, const char* what) {
  if (status == CUSPARSE_STATUS_ALLOC_FAILED) {
    throw MemoryError(std::string("cuSPARSE is out of memory in ") + what);
  }
  if (status != CUSPARSE_STATUS_SUCCESS) {
    throw DeviceError(std::string("cuSPARSE failed in ") + what + ": " + cusparseGetErrorString(status));
  }
}

/// A batch with strides of zero is one matrix for every tile.
Owned<cusparseSpMatDescr_t, cusparseDestroySpMat> describe(const RowMatrix& matrix, int tiles) {
  cusparseSpMatDescr_t description = nullptr;
  check(cusparseCreateCsr(&description, matrix.rows, matrix.columns, matrix.entries,
                          const_cast<int*>(matrix.row_starts), const_cast<int*>(matrix.column_indices),
                          const_cast<double*>(matrix.values), CUSPARSE_INDEX_32I, CUSPARSE_INDEX_32I,
                          CUSPARSE_INDEX_BASE_ZERO, CUDA_R_64F),
        "cusparseCreateCsr");
  Owned<cusparseSpMatDescr_t, cusparseDestroySpMat> owner(description);
  if (tiles > 1) {
    check(cusparseCsrSetStridedBatch(description, tiles, 0, 0), "cusparseCsrSetStridedBatch");
  }
  return owner;
}

/// Vectors that lie one after another are a column-major matrix as they stand, and a tile is a row-major one.
Owned<cusparseDnMatDescr_t, cusparseDestroyDnMat> describe(const VectorBatch& vectors, int length) {
  const bool tiled = vectors.lanes > 0;
  cusparseDnMatDescr_t description = nullptr;
  check(cusparseCreateDnMat(&description, length, tiled ? vectors.lanes : vectors.count,
                            tiled ? vectors.lanes : length, vectors.data, CUDA_R_64F,
                            tiled ? CUSPARSE_ORDER_ROW : CUSPARSE_ORDER_COL),
        "cusparseCreateDnMat");
  Owned<cusparseDnMatDescr_t, cusparseDestroyDnMat> owner(description);
  if (vectors.tiles() > 1) {
    check(cusparseDnMatSetStridedBatch(description, vectors.tiles(), vectors.tile_stride),
          "cusparseDnMatSetStridedBatch");
  }
  return owner;
}

}  // namespace

void BatchedCholesky::factor(double** matrices, int order, int* failures, int count, cudaStream_t stream) {
  if (!handle_) {
    cusolverDnHandle_t handle = nullptr;
    check(cusolverDnCreate(&handle), "cusolverDnCreate");
    handle_.reset(handle, Releaser<cusolverDnDestroy>{});
  }
  check(cusolverDnSetStream(handle_.get(), stream), "cusolverDnSetStream");
  check(
      cusolverDnDpotrfBatched(handle_.get(), CUBLAS_FILL_MODE_LOWER, order, matrices, order, failures, count),
      "cusolverDnDpotrfBatched");
}

void SharedProduct::multiply(const RowMatrix& matrix, const VectorBatch& in, double keep,
                             const VectorBatch& out, cudaStream_t stream) {
  if (!handle_) {
    cusparseHandle_t handle = nullptr;
    check(cusparseCreate(&handle), "cusparseCreate");
    handle_.reset(handle, Releaser<cusparseDestroy>{});
  }
  check(cusparseSetStream(handle_.get(), stream), "cusparseSetStream");
  const auto a = describe(matrix, in.tiles());
  const auto b = describe(in, matrix.columns);
  const auto c = describe(out, matrix.rows);
  constexpr cusparseOperation_t kPlain = CUSPARSE_OPERATION_NON_TRANSPOSE;
  // The first is meant for column-major operands, and the second for row-major ones and for batches.
  const cusparseSpMMAlg_t algorithm = in.lanes == 0 ? CUSPARSE_SPMM_CSR_ALG1 : CUSPARSE_SPMM_CSR_ALG2;
  const double one = 1;
  std::size_t bytes = 0;
  check(cusparseSpMM_bufferSize(handle_.get(), kPlain, kPlain, &one, a.get(), b.get(), &keep, c.get(),
                                CUDA_R_64F, algorithm, &bytes),
        "cusparseSpMM_bufferSize");
  buffer_.reserve(bytes);
  check(cusparseSpMM(handle_.get(), kPlain, kPlain, &one, a.get(), b.get(), &keep, c.get(), CUDA_R_64F,
                     algorithm, buffer_.data()),
        "cusparseSpMM");
}

}  // namespace proxflock::cuda
