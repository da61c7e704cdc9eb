// Python objects as the views of the C++ API.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "host/batch/arrays.hpp"
#include "proxflock/proxflock.hpp"
#include "python/bindings/gil.hpp"

namespace proxflock::python {

namespace nb = nanobind;

/// A C-contiguous array, on the host or on a CUDA device.
struct Tensor {
  static constexpr int kMaxAxes = 6;

  void* data = nullptr;
  int axes = 0;
  std::array<Index, kMaxAxes> shape{};
  Memory memory = Memory::host;
  double precision = 0;  ///< Of the object that it was converted from; see Array::precision.

  [[nodiscard]] Index size() const;
  template <class T>
  [[nodiscard]] std::span<T> span() const {
    return {static_cast<T*>(data), static_cast<std::size_t>(size())};
  }
};

/// Converts the arguments of one call, and keeps alive what its views point to. Float64, C-contiguous arrays
/// are viewed in place; anything else goes through proxflock._convert. Errors are std::invalid_argument, and
/// name the argument. Use it, and destroy it, with the GIL held.
class Arguments {
 public:
  using DeviceArrays = std::map<std::string, nb::ndarray<nb::ro>, std::less<>>;

  /// The producer of each device array orders its work before what follows on `stream`.
  explicit Arguments(void* stream = nullptr) : stream_(stream) {}

  /// Doubles of any shape, to read.
  Tensor tensor(const char* name, nb::handle object);
  /// An array whose instances have `axes` axes: 0 for a number, 1 for a vector. None is an omitted array.
  Array array(const char* name, nb::handle object, int axes = 1);
  /// A dense array, a SciPy matrix, a SparseBatch or an Affine. None is an omitted matrix.
  Matrix matrix(const char* name, nb::handle object);
  /// A dict with the names of `Batch`'s fields.
  Batch batch(const nb::dict& arrays);
  /// None, or a tuple (x, y, z, status) that may have w after them, of which all but x may be None.
  Start start(nb::handle object, const std::string& name = "warm_start");

  /// An array of exactly `size` entries of type T, to write. It is never converted.
  template <class T>
  Tensor output(const char* name, nb::handle object, Index size) {
    return output(name, object, size, std::is_floating_point_v<T>, sizeof(T));
  }
  /// The tuple that `proxflock.Result.arrays()` returns.
  ResultView result(const nb::tuple& arrays, const Shape& shape);

  /// The arrays that lie on a device, by name.
  [[nodiscard]] const DeviceArrays& device_arrays() const { return device_arrays_; }

 private:
  Tensor output(const char* name, nb::handle object, Index size, bool floating, std::size_t bytes);
  std::optional<Tensor> exact(const char* name, nb::handle object, bool floating, std::size_t bytes,
                              bool writable);
  Tensor converted_tensor(const char* name, nb::handle object);
  nb::ndarray<nb::ro> exported(const char* name, nb::handle object, bool writable = false) const;
  Tensor hold(const char* name, nb::ndarray<nb::ro> array);
  Pattern pattern(nb::handle parts);
  std::optional<Matrix> ready_sparse(const char* name, nb::handle object);
  Slope slope(const char* name, nb::handle parts);
  Matrix convert(const char* name, nb::handle object, int axes);

  void* stream_;
  std::vector<nb::object> host_arrays_;
  DeviceArrays device_arrays_;
};

/// A batch with the objects that it views: `_core.Batch`.
struct HeldBatch {
  HeldBatch(const nb::dict& arrays, void* stream) : arguments(stream), batch(arguments.batch(arrays)) {}

  Arguments arguments;
  Batch batch;
};

/// Without a choice of device, arrays on a GPU are solved on that GPU.
Options on_device_of(const Arguments::DeviceArrays& arrays, Options options);

/// (count, variables, rows, batched); with cones, a `proxflock._shape.ConicShape`.
nb::object to_python(const Shape& shape);

/// A `proxflock.Info`.
nb::object to_python(const Info& info);

/// (info, faults). The faults are None where no instance is infeasible or invalid, and otherwise the bytes of
/// proxflock._explain.FAULT records. Call it right after the solve, before the caller can change the data.
nb::tuple report_of(const Info& info, const Batch& batch, const ResultView& result, bool capped = false);

/// A NumPy array that takes over `values`.
template <class T>
nb::object to_numpy(std::vector<T> values) {
  auto* owned = new std::vector<T>(std::move(values));
  const nb::capsule owner(owned, [](void* vector) noexcept { delete static_cast<std::vector<T>*>(vector); });
  return nb::ndarray<nb::numpy, T>(owned->data(), {owned->size()}, owner).cast();
}

/// As int8.
template <class Enumeration>
nb::object to_codes(const std::vector<Enumeration>& values) {
  std::vector<std::int8_t> codes(values.size());
  std::ranges::transform(values, codes.begin(),
                         [](Enumeration value) { return static_cast<std::int8_t>(value); });
  return to_numpy(std::move(codes));
}

}  // namespace proxflock::python
