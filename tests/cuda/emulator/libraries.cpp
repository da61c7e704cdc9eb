// Stand-ins for the calls of cuSOLVER and cuSPARSE that the project makes. They check their arguments as
// the libraries' headers describe, and so encode only our reading of those.
#include <cusolverDn.h>
#include <cusparse.h>
#include <dlfcn.h>

#include <cmath>
#include <cstdint>
#include <limits>
#include <string>

#include "host/cuda/plugin/symbols.hpp"
#include "proxflock/solver.hpp"
#include "tests/cuda/emulator/accesses.hpp"
#include "tests/cuda/emulator/settings.hpp"
#include "tests/cuda/emulator/streams.hpp"

// The headers leave these opaque.
struct cusolverDnContext {
  cudaStream_t stream = nullptr;
};
struct cusparseContext {
  cudaStream_t stream = nullptr;
};
struct cusparseSpMatDescr {
  std::int64_t rows, columns, entries;
  const std::int32_t* row_starts;
  const std::int32_t* column_indices;
  const double* values;
};
struct cusparseDnMatDescr {
  std::int64_t rows, columns, leading;
  double* values;
  cusparseOrder_t order;

  [[nodiscard]] double& at(std::int64_t row, std::int64_t column) const {
    return values[order == CUSPARSE_ORDER_COL ? row + (column * leading) : (row * leading) + column];
  }
};

namespace emulator {
namespace {

/// Enough to show whether the caller allocates what it is asked to.
constexpr std::size_t kProductBufferBytes = 64;
constexpr std::size_t kArrayAlignment = 16;

template <class Status, class Work>
Status library_call(Status invalid, Status failed, Work work) {
  const std::scoped_lock lock(big_lock());
  count("calls");
  if (expires(settings().fail_call)) {
    return failed;
  }
  try {
    work();
    return Status{};
  } catch (const Fault&) {
    return invalid;
  }
}

template <class Work>
cusolverStatus_t solver_call(Work work) {
  return library_call(CUSOLVER_STATUS_INVALID_VALUE, CUSOLVER_STATUS_INTERNAL_ERROR, work);
}

template <class Work>
cusparseStatus_t sparse_call(Work work) {
  return library_call(CUSPARSE_STATUS_INVALID_VALUE, CUSPARSE_STATUS_INTERNAL_ERROR, work);
}

void expect(bool condition) { require(condition, cudaErrorInvalidValue, "invalid value"); }

template <class Handle>
Handle* create(const Handle& contents) {
  count("live_handles");
  return new Handle(contents);
}

template <class Status, class Handle>
Status destroy(const Handle* handle) {
  const std::scoped_lock lock(big_lock());
  count("live_handles", -1);
  delete handle;
  return Status{};
}

template <class T>
void require_array(const T* values, std::int64_t size, bool written, const char* name) {
  require_device_range(static_cast<const void*>(values), static_cast<std::size_t>(size) * sizeof(T), written,
                       name);
}

/// Returns the order of the first minor that is not positive definite, or zero. The library may use the
/// other triangle as workspace, so this one spoils it.
int cholesky(const cusparseDnMatDescr& a) {
  for (std::int64_t j = 0; j < a.columns; ++j) {
    for (std::int64_t k = 0; k < j; ++k) {
      a.at(k, j) = std::numeric_limits<double>::quiet_NaN();
      for (std::int64_t i = j; i < a.rows; ++i) {
        a.at(i, j) -= a.at(i, k) * a.at(j, k);
      }
    }
    if (!(a.at(j, j) > 0)) {
      return static_cast<int>(j + 1);
    }
    const double pivot = std::sqrt(a.at(j, j));
    for (std::int64_t i = j; i < a.rows; ++i) {
      a.at(i, j) /= pivot;
    }
  }
  return 0;
}

/// Applies `visit(first, size)` to each contiguous line of a matrix.
template <class Visit>
void each_line(const cusparseDnMatDescr& matrix, Visit visit) {
  const bool by_column = matrix.order == CUSPARSE_ORDER_COL;
  for (std::int64_t line = 0; line < (by_column ? matrix.columns : matrix.rows); ++line) {
    visit(matrix.values + (line * matrix.leading), by_column ? matrix.rows : matrix.columns);
  }
}

/// The library shares out the entries and not the rows, so the order of a row's sum depends on where the row
/// starts. Here it does too, and on `turn`.
void multiply(double alpha, const cusparseSpMatDescr& a, const cusparseDnMatDescr& b, double beta,
              const cusparseDnMatDescr& c, int turn) {
  require_array(a.row_starts, a.rows + 1, true, "cusparseSpMM's row offsets");
  require_array(a.column_indices, a.entries, true, "cusparseSpMM's column indices");
  require_array(a.values, a.entries, true, "cusparseSpMM's A");
  each_line(b,
            [](double* first, std::int64_t size) { require_array(first, size, true, "cusparseSpMM's B"); });
  each_line(c, [&](double* first, std::int64_t size) {
    require_array(first, size, beta != 0, "cusparseSpMM's C");
    mark_written(first, static_cast<std::size_t>(size) * sizeof(double), true);
  });
  require(a.row_starts[0] == 0 && a.row_starts[a.rows] == a.entries, cudaErrorIllegalAddress,
          "cusparseSpMM's row offsets do not span its entries");
  for (std::int64_t column = 0; column < c.columns; ++column) {
    for (std::int64_t row = 0; row < c.rows; ++row) {
      double sum = 0;
      const std::int32_t first = a.row_starts[row];
      const std::int32_t length = a.row_starts[row + 1] - first;
      for (std::int32_t step = 0; step < length; ++step) {
        const std::int32_t k = first + ((step + first + turn) % length);
        const std::int32_t inner = a.column_indices[k];
        require(inner >= 0 && inner < a.columns, cudaErrorIllegalAddress,
                "cusparseSpMM's column index is out of range");
        sum += a.values[k] * b.at(inner, column);
      }
      c.at(row, column) = (alpha * sum) + (beta == 0 ? 0 : beta * c.at(row, column));
    }
  }
}

void expect_product(cusparseOperation_t first, cusparseOperation_t second, cusparseConstSpMatDescr_t a,
                    cusparseConstDnMatDescr_t b, cusparseConstDnMatDescr_t c, cudaDataType type) {
  expect(first == CUSPARSE_OPERATION_NON_TRANSPOSE && second == CUSPARSE_OPERATION_NON_TRANSPOSE);
  expect(type == CUDA_R_64F && a->rows == c->rows && a->columns == b->rows && b->columns == c->columns &&
         b->order == c->order);
  // Calls like these have faulted on GPUs.
  expect(a->columns > 1 && b->columns > 1);
  for (const void* array : std::initializer_list<const void*>{a->row_starts, a->column_indices, a->values,
                                                              b->values, c->values}) {
    expect(reinterpret_cast<std::uintptr_t>(array) % kArrayAlignment == 0);
  }
}

}  // namespace
}  // namespace emulator

using namespace emulator;

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
cusolverStatus_t cusolverDnCreate(cusolverDnHandle_t* handle) {
  return solver_call([&] { *handle = create(cusolverDnContext{}); });
}

cusolverStatus_t cusolverDnDestroy(cusolverDnHandle_t handle) { return destroy<cusolverStatus_t>(handle); }

cusolverStatus_t cusolverDnSetStream(cusolverDnHandle_t handle, cudaStream_t stream) {
  return solver_call([&] { handle->stream = stream; });
}

cusolverStatus_t cusolverDnDpotrfBatched(cusolverDnHandle_t handle, cublasFillMode_t triangle, int n,
                                         double* matrices[], int leading, int* failures, int size) {
  return solver_call([&] {
    expect(triangle == CUBLAS_FILL_MODE_LOWER || triangle == CUBLAS_FILL_MODE_UPPER);
    expect(n >= 0 && leading >= std::max(n, 1) && size >= 1);
    check_stream(handle->stream);
    count("cusolver_calls");
    const cusparseOrder_t order =
        triangle == CUBLAS_FILL_MODE_LOWER ? CUSPARSE_ORDER_COL : CUSPARSE_ORDER_ROW;
    enqueue(handle->stream, [=] {
      require_array(matrices, size, true, "potrfBatched's array of pointers");
      require_array(failures, size, false, "potrfBatched's info");
      mark_written(failures, static_cast<std::size_t>(size) * sizeof(int), true);
      for (int k = 0; k < size; ++k) {
        require_array(matrices[k], std::int64_t{leading} * n, true, "potrfBatched's matrix");
        failures[k] =
            cholesky({.rows = n, .columns = n, .leading = leading, .values = matrices[k], .order = order});
      }
    });
  });
}

const char* cusparseGetErrorString(cusparseStatus_t status) {
  return status == CUSPARSE_STATUS_INVALID_VALUE ? "invalid value" : "internal error";
}

cusparseStatus_t cusparseCreate(cusparseHandle_t* handle) {
  return sparse_call([&] { *handle = create(cusparseContext{}); });
}

cusparseStatus_t cusparseDestroy(cusparseHandle_t handle) { return destroy<cusparseStatus_t>(handle); }

cusparseStatus_t cusparseSetStream(cusparseHandle_t handle, cudaStream_t stream) {
  return sparse_call([&] { handle->stream = stream; });
}

cusparseStatus_t cusparseCreateCsr(cusparseSpMatDescr_t* matrix, std::int64_t rows, std::int64_t columns,
                                   std::int64_t entries, void* row_starts, void* column_indices, void* values,
                                   cusparseIndexType_t start_type, cusparseIndexType_t index_type,
                                   cusparseIndexBase_t base, cudaDataType type) {
  return sparse_call([&] {
    expect(start_type == CUSPARSE_INDEX_32I && index_type == CUSPARSE_INDEX_32I &&
           base == CUSPARSE_INDEX_BASE_ZERO);
    expect(type == CUDA_R_64F && rows > 0 && columns > 0 && entries > 0 && entries <= rows * columns);
    *matrix = create(cusparseSpMatDescr{.rows = rows,
                                        .columns = columns,
                                        .entries = entries,
                                        .row_starts = static_cast<const std::int32_t*>(row_starts),
                                        .column_indices = static_cast<const std::int32_t*>(column_indices),
                                        .values = static_cast<const double*>(values)});
  });
}

cusparseStatus_t cusparseDestroySpMat(cusparseConstSpMatDescr_t matrix) {
  return destroy<cusparseStatus_t>(matrix);
}

cusparseStatus_t cusparseCreateDnMat(cusparseDnMatDescr_t* matrix, std::int64_t rows, std::int64_t columns,
                                     std::int64_t leading, void* values, cudaDataType type,
                                     cusparseOrder_t order) {
  return sparse_call([&] {
    expect(type == CUDA_R_64F && rows > 0 && columns > 0 && values != nullptr);
    expect(leading >= (order == CUSPARSE_ORDER_COL ? rows : columns));
    *matrix = create(cusparseDnMatDescr{.rows = rows,
                                        .columns = columns,
                                        .leading = leading,
                                        .values = static_cast<double*>(values),
                                        .order = order});
  });
}

cusparseStatus_t cusparseDestroyDnMat(cusparseConstDnMatDescr_t matrix) {
  return destroy<cusparseStatus_t>(matrix);
}

cusparseStatus_t cusparseSpMM_bufferSize(cusparseHandle_t /*handle*/, cusparseOperation_t first,
                                         cusparseOperation_t second, const void* /*alpha*/,
                                         cusparseConstSpMatDescr_t a, cusparseConstDnMatDescr_t b,
                                         const void* /*beta*/, cusparseDnMatDescr_t c, cudaDataType type,
                                         cusparseSpMMAlg_t /*algorithm*/, std::size_t* bytes) {
  return sparse_call([&] {
    expect_product(first, second, a, b, c, type);
    *bytes = kProductBufferBytes;
  });
}

cusparseStatus_t cusparseSpMM(cusparseHandle_t handle, cusparseOperation_t first, cusparseOperation_t second,
                              const void* alpha, cusparseConstSpMatDescr_t a, cusparseConstDnMatDescr_t b,
                              const void* beta, cusparseDnMatDescr_t c, cudaDataType type,
                              cusparseSpMMAlg_t algorithm, void* buffer) {
  return sparse_call([&] {
    expect_product(first, second, a, b, c, type);
    check_stream(handle->stream);
    count("cusparse_calls");
    static int calls = 0;
    const int turn = algorithm == CUSPARSE_SPMM_CSR_ALG3 ? 0 : ++calls;  // It alone repeats its bits.
    enqueue(handle->stream, [alpha = *static_cast<const double*>(alpha),
                             beta = *static_cast<const double*>(beta), a = *a, b = *b, c = *c, buffer, turn] {
      require_device_range(buffer, kProductBufferBytes, false, "cusparseSpMM's buffer");
      multiply(alpha, a, b, beta, c, turn);
    });
  });
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)

void* proxflock::cuda::library_symbol(const char* file, const char* name) {
  const std::scoped_lock lock(big_lock());
  if (settings().libraries == 0) {
    throw DeviceError("this problem needs NVIDIA's " + std::string(file));
  }
  count("library_symbols");
  Dl_info image{};
  dladdr(&kProductBufferBytes, &image);
  return dlsym(dlopen(image.dli_fname, RTLD_NOW | RTLD_NOLOAD), name);
}
