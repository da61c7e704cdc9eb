#include "host/cuda/plugin/libraries.hpp"

#include <cusolverDn.h>
#include <cusparse.h>

#include <string>

#include "host/cuda/plugin/symbols.hpp"
#include "proxflock/solver.hpp"

namespace proxflock::cuda {
namespace {

// The names that CUDA 13 gives them.
constexpr const char* kCusolver = "libcusolver.so.12";
constexpr const char* kCusparse = "libcusparse.so.12";

// A member that is the library's function of that name.
// NOLINTBEGIN(bugprone-macro-parentheses): `name` is being declared.
#define PROXFLOCK_FROM(file, name) \
  decltype(&::name) name = reinterpret_cast<decltype(&::name)>(library_symbol(file, #name))
// NOLINTEND(bugprone-macro-parentheses)

struct Cusolver {
  PROXFLOCK_FROM(kCusolver, cusolverDnCreate);
  PROXFLOCK_FROM(kCusolver, cusolverDnDestroy);
  PROXFLOCK_FROM(kCusolver, cusolverDnSetStream);
  PROXFLOCK_FROM(kCusolver, cusolverDnDpotrfBatched);
};

struct Cusparse {
  PROXFLOCK_FROM(kCusparse, cusparseGetErrorString);
  PROXFLOCK_FROM(kCusparse, cusparseCreate);
  PROXFLOCK_FROM(kCusparse, cusparseDestroy);
  PROXFLOCK_FROM(kCusparse, cusparseSetStream);
  PROXFLOCK_FROM(kCusparse, cusparseCreateCsr);
  PROXFLOCK_FROM(kCusparse, cusparseDestroySpMat);
  PROXFLOCK_FROM(kCusparse, cusparseCreateDnMat);
  PROXFLOCK_FROM(kCusparse, cusparseDestroyDnMat);
  PROXFLOCK_FROM(kCusparse, cusparseSpMM_bufferSize);
  PROXFLOCK_FROM(kCusparse, cusparseSpMM);
};

template <class Library>
const Library& opened() {
  static const Library functions;
  return functions;
}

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
    throw DeviceError(std::string("cuSPARSE failed in ") + what + ": " +
                      opened<Cusparse>().cusparseGetErrorString(status));
  }
}

auto describe(const RowMatrix& matrix) {
  const auto& library = opened<Cusparse>();
  cusparseSpMatDescr_t description = nullptr;
  check(library.cusparseCreateCsr(
            &description, matrix.rows, matrix.columns, matrix.entries, const_cast<int*>(matrix.row_starts),
            const_cast<int*>(matrix.column_indices), const_cast<double*>(matrix.values), CUSPARSE_INDEX_32I,
            CUSPARSE_INDEX_32I, CUSPARSE_INDEX_BASE_ZERO, CUDA_R_64F),
        "cusparseCreateCsr");
  return std::shared_ptr<cusparseSpMatDescr>(description, library.cusparseDestroySpMat);
}

/// Vectors that lie one after another are a column-major matrix.
auto describe(const double* vectors, int length, int count) {
  const auto& library = opened<Cusparse>();
  cusparseDnMatDescr_t description = nullptr;
  check(library.cusparseCreateDnMat(&description, length, count, length, const_cast<double*>(vectors),
                                    CUDA_R_64F, CUSPARSE_ORDER_COL),
        "cusparseCreateDnMat");
  return std::shared_ptr<cusparseDnMatDescr>(description, library.cusparseDestroyDnMat);
}

}  // namespace

void BatchedCholesky::factor(double** matrices, int order, int* failures, int count, cudaStream_t stream) {
  const auto& library = opened<Cusolver>();
  if (!handle_) {
    cusolverDnHandle_t handle = nullptr;
    check(library.cusolverDnCreate(&handle), "cusolverDnCreate");
    handle_.reset(handle, library.cusolverDnDestroy);
  }
  check(library.cusolverDnSetStream(handle_.get(), stream), "cusolverDnSetStream");
  check(library.cusolverDnDpotrfBatched(handle_.get(), CUBLAS_FILL_MODE_LOWER, order, matrices, order,
                                        failures, count),
        "cusolverDnDpotrfBatched");
}

void SharedProduct::multiply(const RowMatrix& matrix, const double* in, double* out, int count,
                             cudaStream_t stream) {
  const auto& library = opened<Cusparse>();
  if (!handle_) {
    cusparseHandle_t handle = nullptr;
    check(library.cusparseCreate(&handle), "cusparseCreate");
    handle_.reset(handle, library.cusparseDestroy);
  }
  check(library.cusparseSetStream(handle_.get(), stream), "cusparseSetStream");
  const auto a = describe(matrix);
  const auto b = describe(in, matrix.columns, count);
  const auto c = describe(out, matrix.rows, count);
  constexpr cusparseOperation_t kPlain = CUSPARSE_OPERATION_NON_TRANSPOSE;
  constexpr cusparseSpMMAlg_t kRepeatable =
      CUSPARSE_SPMM_CSR_ALG3;  // The others may change bits between runs.
  const double one = 1;
  const double zero = 0;
  std::size_t bytes = 0;
  check(library.cusparseSpMM_bufferSize(handle_.get(), kPlain, kPlain, &one, a.get(), b.get(), &zero, c.get(),
                                        CUDA_R_64F, kRepeatable, &bytes),
        "cusparseSpMM_bufferSize");
  buffer_.reserve(bytes, stream);
  check(library.cusparseSpMM(handle_.get(), kPlain, kPlain, &one, a.get(), b.get(), &zero, c.get(),
                             CUDA_R_64F, kRepeatable, buffer_.data()),
        "cusparseSpMM");
}

}  // namespace proxflock::cuda
