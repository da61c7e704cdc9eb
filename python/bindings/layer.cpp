// A layer's solve, and its backward pass, as operations. proxflock/_layer/call.py names their buffers.
#include <nanobind/nanobind.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <numeric>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>

#include "host/batch/validate.hpp"
#include "host/solve/device_choice.hpp"
#include "python/bindings/arguments.hpp"
#include "python/bindings/bindings.hpp"
#include "python/bindings/gil.hpp"
#include "python/bindings/operation.hpp"

namespace proxflock::python {
namespace {

/// A buffer's name, its shape, and the precision that its values had.
using Operand = std::tuple<std::string, std::vector<Index>, double>;
/// By name: rows, columns, column starts and row indices.
using Patterns =
    std::map<std::string, std::tuple<Index, Index, std::vector<std::int32_t>, std::vector<std::int32_t>>>;

/// The arguments of `solve` and of `differentiate`.
struct Views {
  Batch batch;
  Start start;
  Seed seed;
  ResultView result;
  GradientView gradients;
};

/// Points one of the views at a buffer.
using Binding = std::function<void(Views&, void*, Memory)>;

Index size_of(std::span<const Index> shape) {
  return std::reduce(shape.begin(), shape.end(), Index{1}, std::multiplies());
}

/// `in(views)` is an array to read, whose instances have `axes` axes.
template <class In>
Binding reading(In in, const Operand& operand, std::size_t axes = 1) {
  const auto& [name, shape, precision] = operand;
  if (shape.size() != axes && shape.size() != axes + 1) {
    throw std::invalid_argument(name + ": expected " + std::to_string(axes) +
                                " axes, or one more for a batch");
  }
  const Array array{.length = size_of(std::span(shape).last(axes)),
                    .count = shape.size() == axes ? kShared : shape[0],
                    .given = true,
                    .precision = precision};
  return [=](Views& views, void* data, Memory memory) {
    Array& target = in(views) = array;
    target.data = static_cast<const double*>(data);
    target.memory = memory;
  };
}

/// `in(views)` is a span.
template <class In>
Binding spanning(In in, const Operand& operand) {
  return
      [in, size = static_cast<std::size_t>(size_of(std::get<1>(operand)))](Views& views, void* data, Memory) {
        auto& target = in(views);
        target = {static_cast<decltype(target.data())>(data), size};
      };
}

/// The member x, y, z or w.
template <class Parts>
auto& part(Parts& parts, char letter) {
  return letter == 'w' ? parts.w : *std::array{&parts.x, &parts.y, &parts.z}.at(letter - 'x');
}

bool is_part(std::string_view name) { return name.size() == 1 && name[0] >= 'w' && name[0] <= 'z'; }

/// The answers that a layer does not return share a buffer of five doubles for each instance.
Binding scratch(const Operand& operand) {
  const auto count = static_cast<std::size_t>(size_of(std::get<1>(operand)) / 5);
  return [count](Views& views, void* data, Memory) {
    auto* next = static_cast<std::byte*>(data);
    const auto take = [&]<class T>(std::span<T>& field) {
      field = {reinterpret_cast<T*>(next), count};
      next += field.size_bytes();
    };
    ResultView& out = views.result;
    for (auto* field : {&out.objective, &out.primal_residual, &out.dual_residual, &out.duality_gap}) {
      take(*field);
    }
    take(out.iterations);
    take(out.method);
  };
}

Binding output(const Operand& operand) {
  const std::string& name = std::get<0>(operand);
  if (is_part(name)) {
    return spanning([letter = name[0]](Views& views) -> auto& { return part(views.result, letter); },
                    operand);
  }
  if (name == "status") {
    return spanning([](Views& views) -> auto& { return views.result.status; }, operand);
  }
  if (name == "degenerate") {
    return spanning([](Views& views) -> auto& { return views.gradients.degenerate; }, operand);
  }
  if (name == "scratch") {
    return scratch(operand);
  }
  const int index = array_index(name.substr(1));
  if (index == kArrayCount || kArrays[index].gradient == nullptr) {
    throw std::invalid_argument(name.substr(1) + ": has no gradient");
  }
  return spanning([index](Views& views) -> auto& { return views.gradients.*kArrays[index].gradient; },
                  operand);
}

class Layer final : public Operation {
 public:
  /// It solves where "x" is among the outputs, and otherwise differentiates. `on_unsolved` is None, or takes
  /// the statuses as bytes where some instance is not solved.
  Layer(const std::vector<Operand>& inputs, const std::vector<Operand>& outputs, Patterns patterns,
        std::vector<std::int32_t> cones, Options options, double smoothing, nb::object on_unsolved)
      : patterns_(std::move(patterns)),
        cones_(std::move(cones)),
        options_(std::move(options)),
        smoothing_(smoothing),
        on_unsolved_(std::move(on_unsolved)) {
    blank_.batch.cones = cones_;
    for (const Operand& operand : inputs) {
      add(input(operand), operand);
    }
    for (const Operand& operand : outputs) {
      add(output(operand), operand);
      solves_ = solves_ || std::get<0>(operand) == "x";
    }
    double unread = 0;
    const Views views = bound(std::vector<void*>(bindings_.size(), &unread), Memory::host, inputs.size());
    const Shape shape = shape_of(views.batch);
    if (solves_) {
      validate(options_, views.batch, shape);
      validate(views.start, shape);
    }
  }

  void run(std::span<void* const> buffers, Place place) const override {
    if (buffers.size() != bindings_.size()) {
      throw std::invalid_argument("expected " + std::to_string(bindings_.size()) + " buffers");
    }
    const Views views = bound(buffers, place.memory, buffers.size());
    const bool on_device = place.memory == Memory::device;
    if (on_device && device_data(views.batch) == nullptr) {
      return;  // An empty batch that shares nothing.
    }
    Options options = options_;
    options.stream = on_device ? place.stream : options.stream;
    options.wait = options.wait || !on_device;
    if (PyGILState_GetThisThreadState() == nullptr) {
      options.progress = nullptr;  // It looks for signals, which XLA's threads never get.
    }
    if (!solves_) {
      differentiate(views.batch, views.start, views.seed, options, views.gradients, smoothing_);
      return;
    }
    solve(views.batch, options, views.start, views.result);
    if (!on_unsolved_.is_none() && !views.result.status.empty()) {
      report(views.result, options);
    }
  }

 private:
  Binding input(const Operand& operand) {
    const std::string& name = std::get<0>(operand);
    const char letter = name.at(name.size() - 1);
    if (is_part(name)) {
      return reading([letter](Views& views) -> auto& { return part(views.start, letter); }, operand);
    }
    if (name[0] == 'd' && is_part(name.substr(1))) {
      return reading([letter](Views& views) -> auto& { return part(views.seed, letter); }, operand);
    }
    if (name == "status") {
      return spanning([](Views& views) -> auto& { return views.start.status; }, operand);
    }
    const ArrayField& field = kArrays.at(array_index(name));
    const bool dense = field.matrix != nullptr && !patterns_.contains(name);
    Binding binding =
        reading([&field](Views& views) -> auto& { return field.in(views.batch); }, operand, dense ? 2 : 1);
    if (dense) {
      const auto size = std::span(std::get<1>(operand)).last(2);
      (blank_.batch.*field.matrix).pattern = dense_pattern(size[0], size[1]);
    } else if (field.matrix != nullptr) {
      const auto& [rows, columns, starts, indices] = patterns_.at(name);
      (blank_.batch.*field.matrix).pattern = csc_pattern(rows, columns, starts, indices);
    }
    return binding;
  }

  void add(Binding binding, const Operand& operand) {
    bindings_.push_back(std::move(binding));
    empty_.push_back(size_of(std::get<1>(operand)) == 0);
  }

  /// With the first `count` buffers. The address of an empty one may be anything, and says nothing of its
  /// place.
  [[nodiscard]] Views bound(std::span<void* const> buffers, Memory memory, std::size_t count) const {
    Views views = blank_;
    views.result.memory = views.gradients.memory = memory;
    for (std::size_t k = 0; k < count; ++k) {
      bindings_[k](views, empty_[k] ? nullptr : buffers[k], memory);
    }
    return views;
  }

  void report(const ResultView& result, const Options& options) const {
    std::span<const Status> status = result.status;
    std::vector<Status> copy;
    if (result.memory == Memory::device) {
      copy.resize(status.size());
      open_device_holding(status.data(), options)->copy_out(copy.data(), status.data(), status.size_bytes());
      status = copy;
    }
    if (std::ranges::any_of(status, [](Status one) { return one != Status::solved; })) {
      in_python([&] { call(on_unsolved_, nb::bytes(status.data(), status.size_bytes())); });
    }
  }

  Patterns patterns_;
  std::vector<std::int32_t> cones_;
  Options options_;
  double smoothing_;
  nb::object on_unsolved_;
  Views blank_;  ///< It has the patterns.
  std::vector<Binding> bindings_;
  std::vector<bool> empty_;
  bool solves_ = false;
};

}  // namespace

void bind_layer(nb::module_& module) {
  using namespace nb::literals;
  nb::class_<Layer, Operation>(module, "Layer")
      .def(nb::init<const std::vector<Operand>&, const std::vector<Operand>&, Patterns,
                    std::vector<std::int32_t>, Options, double, nb::object>(),
           "inputs"_a, "outputs"_a, "patterns"_a, "cones"_a, "options"_a, "smoothing"_a,
           "on_unsolved"_a.none());
}

}  // namespace proxflock::python
