#include "python/bindings/arguments.hpp"

#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>

#include <algorithm>
#include <bit>
#include <optional>
#include <stdexcept>

#include "host/batch/faults.hpp"

namespace proxflock::python {
namespace {

[[noreturn]] void refuse(std::string_view name, const std::string& reason) {
  throw std::invalid_argument(std::string(name) + ": " + reason);
}

/// Looks an attribute up once. The GIL guards `cache`: a static's own lock could deadlock with it.
nb::handle imported(nb::handle& cache, const char* module, const char* name) {
  if (!cache.is_valid()) {
    cache = nb::object(unless_exiting([&] { return nb::module_::import_(module); }).attr(name)).release();
  }
  return cache;
}

/// A view of a plain, C-contiguous NumPy array of native floats or signed integers, or else nothing.
std::optional<Tensor> numpy_view(nb::handle object, bool floating, std::size_t bytes, int flags = 0) {
  static nb::handle ndarray;
  if (!object.type().is(imported(ndarray, "numpy", "ndarray"))) {
    return std::nullopt;
  }
  Py_buffer buffer;
  if (PyObject_GetBuffer(object.ptr(), &buffer, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | flags) != 0) {
    PyErr_Clear();
    return std::nullopt;
  }
  const std::string_view format = buffer.format;
  std::optional<Tensor> view;
  if ((floating ? format == "d" : format == "i" || format == "b") &&
      static_cast<std::size_t>(buffer.itemsize) == bytes && buffer.ndim <= Tensor::kMaxAxes) {
    view = Tensor{.data = buffer.buf, .axes = buffer.ndim};
    std::copy_n(buffer.shape, buffer.ndim, view->shape.begin());
  }
  PyBuffer_Release(&buffer);
  return view;
}

/// Whether a device array is valid, C-contiguous and of this type.
bool is_exactly(const nb::ndarray<nb::ro>& array, bool floating, std::size_t bytes) {
  const auto code = floating ? nb::dlpack::dtype_code::Float : nb::dlpack::dtype_code::Int;
  if (!array.is_valid() || array.itemsize() != bytes ||
      array.dtype().code != static_cast<std::uint8_t>(code) || array.ndim() > Tensor::kMaxAxes) {
    return false;
  }
  std::int64_t stride = 1;
  for (std::size_t axis = array.ndim(); axis-- > 0 && array.size() > 0;) {
    if (array.shape(axis) > 1 && array.stride(axis) != stride) {
      return false;
    }
    stride *= static_cast<std::int64_t>(array.shape(axis));
  }
  return true;
}

std::string shape_text(const Tensor& tensor) {
  std::string text = "(";
  for (int axis = 0; axis < tensor.axes; ++axis) {
    text += (axis == 0 ? "" : ", ") + std::to_string(tensor.shape.at(axis));
  }
  return text + (tensor.axes == 1 ? ",)" : ")");
}

/// Splits a tensor into instances of `axes` axes each.
Matrix split(const char* name, const Tensor& tensor, int axes) {
  if (tensor.axes != axes && tensor.axes != axes + 1) {
    constexpr std::array kExpected{"a number, or (batch,)", "the shape (entries,) or (batch, entries)",
                                   "the shape (rows, columns) or (batch, rows, columns)"};
    refuse(name, std::string("expected ") + kExpected.at(axes) + ", got the shape " + shape_text(tensor));
  }
  const int first = tensor.axes - axes;
  const Index rows = axes > 0 ? tensor.shape.at(first) : 1;
  const Index columns = axes > 1 ? tensor.shape.at(first + 1) : 1;
  return {.pattern = dense_pattern(rows, columns),
          .values = {.data = static_cast<const double*>(tensor.data),
                     .length = rows * columns,
                     .count = first == 0 ? kShared : tensor.shape[0],
                     .memory = tensor.memory,
                     .given = true}};
}

std::span<const std::int32_t> index_view(nb::handle array) {
  return numpy_view(array, false, sizeof(std::int32_t))
      .value_or(Tensor{.axes = 1})
      .span<const std::int32_t>();
}

/// Whether the offsets are valid, and the rows rise within each column.
bool is_sorted(const Pattern& pattern) {
  const auto starts = pattern.column_starts;
  if (std::ssize(starts) != pattern.columns + 1 || starts.front() != 0 || starts.back() != pattern.size() ||
      !std::ranges::is_sorted(starts)) {
    return false;
  }
  for (Index column = 0; column < pattern.columns; ++column) {
    if (!std::ranges::is_sorted(
            pattern.row_indices.subspan(starts[column], starts[column + 1] - starts[column]))) {
      return false;
    }
  }
  return true;
}

nb::object normalised(const char* name, nb::handle object, int axes) {
  static nb::handle normalise;
  return call(imported(normalise, "proxflock._convert", "normalise"), name, object, axes);
}

double precision_of(nb::handle object) {
  static nb::handle function;
  return nb::cast<double>(call(imported(function, "proxflock._precision", "precision_of"), object));
}

}  // namespace

Index Tensor::size() const {
  Index product = 1;
  for (int axis = 0; axis < axes; ++axis) {
    product *= shape.at(axis);
  }
  return product;
}

Tensor Arguments::tensor(const char* name, nb::handle object) {
  if (const auto view = numpy_view(object, true, sizeof(double))) {
    host_arrays_.push_back(nb::borrow(object));
    return *view;
  }
  static nb::handle as_values;
  Tensor converted =
      converted_tensor(name, call(imported(as_values, "proxflock._convert", "as_values"), name, object));
  converted.precision = precision_of(object);
  return converted;
}

Tensor Arguments::converted_tensor(const char* name, nb::handle object) {
  if (const auto view = numpy_view(object, true, sizeof(double))) {
    host_arrays_.push_back(nb::borrow(object));
    return *view;
  }
  nb::ndarray<nb::ro> array = exported(name, object);
  if (array.is_valid() && !is_exactly(array, true, sizeof(double))) {
    if (array.dtype().code == static_cast<std::uint8_t>(nb::dlpack::dtype_code::Complex)) {
      refuse(name, "expected an array of real numbers, got complex ones");
    }
    static nb::handle as_doubles;
    array = exported(name, call(imported(as_doubles, "proxflock._dlpack", "as_doubles"), name, object));
  }
  if (!is_exactly(array, true, sizeof(double))) {
    refuse(name, "expected an array of a few axes; on a device it must convert to C-contiguous float64");
  }
  return hold(name, array);
}

/// Not valid unless the object lies on a CUDA device, and allows what is wanted.
nb::ndarray<nb::ro> Arguments::exported(const char* name, nb::handle object, bool writable) const {
  static nb::handle export_on;
  const nb::object capsule = call(imported(export_on, "proxflock._dlpack", "export_on"), name, object,
                                  std::bit_cast<std::uintptr_t>(stream_));
  const auto as = [&](auto array) {
    return !capsule.is_none() && nb::try_cast(capsule, array, false) ? nb::ndarray<nb::ro>(array)
                                                                     : nb::ndarray<nb::ro>();
  };
  return writable ? as(nb::ndarray<nb::device::cuda>()) : as(nb::ndarray<nb::ro, nb::device::cuda>());
}

Tensor Arguments::hold(const char* name, nb::ndarray<nb::ro> array) {
  Tensor view{.data = const_cast<void*>(array.data()),
              .axes = static_cast<int>(array.ndim()),
              .memory = Memory::device};
  std::copy_n(array.shape_ptr(), array.ndim(), view.shape.begin());
  device_arrays_[name] = std::move(array);
  return view;
}

/// `parts` is (rows, columns, column_starts, row_indices).
Pattern Arguments::pattern(nb::handle parts) {
  host_arrays_.push_back(nb::borrow(parts));
  return csc_pattern(nb::cast<Index>(parts[0]), nb::cast<Index>(parts[1]), index_view(parts[2]),
                     index_view(parts[3]));
}

/// A CSC matrix or a SparseBatch that needs no conversion. Checking that in Python would take longer than
/// solving a few small QPs.
std::optional<Matrix> Arguments::ready_sparse(const char* name, nb::handle object) {
  static nb::handle batch_type;
  static nb::handle matrix_type;
  static nb::handle array_type;
  const bool varies = object.type().is(imported(batch_type, "proxflock._data", "SparseBatch"));
  const nb::object csc = varies ? object.attr("pattern") : nb::borrow(object);
  if (!csc.type().is(imported(matrix_type, "scipy.sparse", "csc_matrix")) &&
      !csc.type().is(imported(array_type, "scipy.sparse", "csc_array"))) {
    return std::nullopt;
  }
  const nb::object shape = unless_exiting([&] { return nb::object(csc.attr("shape")); });  // A property.
  const Pattern found = pattern(nb::make_tuple(shape[0], shape[1], csc.attr("indptr"), csc.attr("indices")));
  const nb::object data = object.attr(varies ? "values" : "data");
  const auto values = exact(name, data, true, sizeof(double), false);
  if (!values || values->axes != (varies ? 2 : 1) || values->shape.at(values->axes - 1) != found.size() ||
      !is_sorted(found)) {
    return std::nullopt;
  }
  return Matrix{.pattern = found, .values = split(name, *values, 1).values};
}

/// `parts` is (values, pattern or None).
Slope Arguments::slope(const char* name, nb::handle parts) {
  const Tensor values = converted_tensor(name, parts[0]);
  return {.pattern = parts[1].is_none() ? dense_pattern(values.shape[0], values.shape[1]) : pattern(parts[1]),
          .values = values.span<const double>()};
}

Matrix Arguments::convert(const char* name, nb::handle object, int axes) {
  if (object.is_none()) {
    return {};
  }
  if (axes < 2 && PyFloat_Check(object.ptr())) {
    return {.values = constant(nb::cast<double>(object))};
  }
  if (const auto view = numpy_view(object, true, sizeof(double)); view && view->axes > 0) {
    host_arrays_.push_back(nb::borrow(object));
    return split(name, *view, axes);
  }
  if (const auto sparse = axes == 2 ? ready_sparse(name, object) : std::nullopt) {
    return *sparse;
  }
  const nb::object parts = normalised(name, object, axes);  // (values, pattern or None, slope or None)
  const Tensor values = converted_tensor(name, parts[0]);
  if (values.axes == 0 && values.memory == Memory::host && axes < 2 && parts[2].is_none()) {
    return {.values = constant(values.span<const double>()[0])};
  }
  const bool sparse = !parts[1].is_none();
  Matrix matrix = split(name, values, sparse ? 1 : axes);
  matrix.values.precision = precision_of(object);
  if (sparse) {
    matrix.pattern = pattern(parts[1]);
  }
  if (!parts[2].is_none()) {
    matrix.values.slope = slope(name, parts[2]);
  }
  return matrix;
}

Array Arguments::array(const char* name, nb::handle object, int axes) {
  return convert(name, object, axes).values;
}

Matrix Arguments::matrix(const char* name, nb::handle object) { return convert(name, object, 2); }

Batch Arguments::batch(const nb::dict& arrays) {
  Batch batch;
  host_arrays_.reserve(arrays.size());
  for (const auto [key, value] : arrays) {
    const auto name = nb::cast<std::string_view>(key);
    if (name == "cones") {
      host_arrays_.push_back(nb::borrow(value));
      batch.cones = index_view(value);
      continue;
    }
    if (array_index(name) == kArrayCount) {
      refuse(name, "expected one of P, q, A, l, u, lb, ub, G, h, c, l1, l1_center, soft, level and theta");
    }
    const ArrayField& field = kArrays[array_index(name)];
    const char* literal = field.name.data();  // NOLINT(*-suspicious-stringview-data-usage)
    if (field.matrix != nullptr) {
      batch.*field.matrix = matrix(literal, value);
    } else {
      batch.*field.vector = array(literal, value, field.extent == Extent::one ? 0 : 1);
    }
  }
  return batch;
}

Start Arguments::start(nb::handle object, const std::string& name) {
  if (object.is_none()) {
    return {};
  }
  Start start{.x = array((name + ".x").c_str(), object[0]),
              .y = array((name + ".y").c_str(), object[1]),
              .z = array((name + ".z").c_str(), object[2])};
  if (nb::len(object) > 4) {
    start.w = array((name + ".w").c_str(), object[4]);
  }
  if (!object[3].is_none()) {
    const auto status = exact((name + ".status").c_str(), object[3], false, sizeof(Status), false);
    if (!status || status->memory != start.x.memory) {
      refuse(name + ".status", "expected a C-contiguous int8 array that lies where x does");
    }
    start.status = status->span<const Status>();
  }
  return start;
}

/// An array as it stands, where it is C-contiguous and of this type.
std::optional<Tensor> Arguments::exact(const char* name, nb::handle object, bool floating, std::size_t bytes,
                                       bool writable) {
  if (const auto view = numpy_view(object, floating, bytes, writable ? PyBUF_WRITABLE : 0)) {
    host_arrays_.push_back(nb::borrow(object));
    return view;
  }
  const nb::ndarray<nb::ro> array = exported(name, object, writable);
  return is_exactly(array, floating, bytes) ? std::optional(hold(name, array)) : std::nullopt;
}

Tensor Arguments::output(const char* name, nb::handle object, Index size, bool floating, std::size_t bytes) {
  const auto view = exact(name, object, floating, bytes, true);
  if (!view || view->size() != size) {
    refuse(name, "expected a writable, C-contiguous array of " + std::to_string(size) + " " +
                     (floating ? "float" : "int") + std::to_string(8 * bytes) + " entries");
  }
  return *view;
}

ResultView Arguments::result(const nb::tuple& arrays, const Shape& shape) {
  ResultView view;
  std::size_t next = 0;
  host_arrays_.reserve(host_arrays_.size() + arrays.size());
  const auto take = [&]<class T>(const char* answer, Index length, std::span<T>& field) {
    if (next == arrays.size() && length == 0) {  // Only a result with cones has w.
      return;
    }
    const std::string name = std::string("out.") + answer;
    if (next == arrays.size()) {
      refuse(name, "expected a result that has room for the cones' multipliers");
    }
    const Tensor tensor = output<T>(name.c_str(), arrays[next], shape.count * length);
    if (next++ > 0 && tensor.memory != view.memory) {
      refuse(name, "expected all of a result's arrays on the host, or all on the device");
    }
    view.memory = tensor.memory;
    field = tensor.span<T>();
  };
  for_each_answer(shape, take, view);
  return view;
}

Options on_device_of(const Arguments::DeviceArrays& arrays, Options options) {
  std::optional<int> device;
  for (const auto& [name, array] : arrays) {
    if (device.value_or(array.device_id()) != array.device_id()) {
      throw std::invalid_argument(name + ": expected all arrays on one GPU");
    }
    device = array.device_id();
  }
  if (device && (options.device.empty() || options.device == "cuda")) {
    options.device = "cuda:" + std::to_string(*device);
  }
  return options;
}

nb::object to_python(const Shape& shape) {
  static nb::handle conic;
  const nb::object plain = nb::make_tuple(shape.count, shape.variables, shape.rows, shape.batched);
  return shape.cone_rows == 0
             ? plain
             : call(imported(conic, "proxflock._shape", "ConicShape"), plain, shape.cone_rows);
}

nb::object to_python(const Info& info) {
  static nb::handle info_type;
  static nb::handle entry_type;
  nb::list trace;
  for (const TraceEntry& entry : info.trace) {
    trace.append(call(imported(entry_type, "proxflock._info", "TraceEntry"), entry.iteration,
                      to_string(entry.method), entry.primal_residual, entry.dual_residual, entry.duality_gap,
                      entry.step, entry.level));
  }
  return call(imported(info_type, "proxflock._info", "Info"), info.device, info.device_reason, info.kkt,
              info.instruction_set, info.setup_time, info.solve_time, info.transfer_time, info.kernel_time,
              trace);
}

nb::tuple report_of(const Info& info, const Batch& batch, const ResultView& result, bool capped) {
  const auto is_suspect = [](Status one) { return one == Status::infeasible || one == Status::invalid_data; };
  if (result.memory != Memory::host || std::ranges::none_of(result.status, is_suspect)) {
    return nb::make_tuple(to_python(info), nb::none());
  }
  const std::vector<Fault> faults = without_gil([&] { return find_faults(batch, result, capped); });
  return nb::make_tuple(to_python(info), nb::bytes(faults.data(), faults.size() * sizeof(Fault)));
}

}  // namespace proxflock::python
