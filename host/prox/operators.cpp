// Checks an operator's arguments, and runs it where they are or where the options say.
#include <algorithm>
#include <stdexcept>
#include <string>

#include "host/batch/outputs.hpp"
#include "host/solve/device_choice.hpp"
#include "kernels/batch/prox.hpp"
#include "proxflock/prox.hpp"

namespace proxflock::prox {
namespace {

using Kind = batch::Prox::Kind;

[[noreturn]] void refuse(std::string_view name, const std::string& reason) {
  throw std::invalid_argument(std::string(name) + ": " + reason);
}

Index count_of(const Array& array) { return array.count == kShared ? 1 : array.count; }
Index size_of(const Array& array) { return count_of(array) * array.length; }

struct Argument {
  std::string_view name;
  const Array& array;
  double absent;

  void check_shape(const Array& x, Index length) const {
    if (array.slope) {
      refuse(name, "expected plain values");
    }
    if (!array.given || array.constant) {
      return;
    }
    if (array.length != 1 && array.length != length) {
      refuse(name, "expected 1" + (length == 1 ? " entry" : " or " + std::to_string(length) + " entries") +
                       " for an instance, got " + std::to_string(array.length));
    }
    if (array.count != kShared && array.count != count_of(x)) {
      refuse(name,
             "expected " + std::to_string(count_of(x)) + " instances, got " + std::to_string(array.count));
    }
  }

  [[nodiscard]] bool is_stored() const { return array.given && !array.constant; }
  [[nodiscard]] bool on_device() const { return is_stored() && array.memory == Memory::device; }

  [[nodiscard]] batch::Parameter parameter(const double* data) const {
    if (!is_stored()) {
      return {.fill = array.constant.value_or(absent)};
    }
    return {.data = data,
            .instance_stride = array.count == kShared ? 0 : array.length,
            .entry_stride = array.length == 1 ? 0 : 1};
  }
};

/// Checks first <= second, for each pair of values that meet, where the host can read both.
void check_order(const Argument& first, const Argument& second, std::string_view name, const char* expected) {
  if (first.on_device() || second.on_device()) {
    return;
  }
  const batch::Parameter low = first.parameter(first.array.data);
  const batch::Parameter high = second.parameter(second.array.data);
  const auto extent = [&](Index Array::* member) {
    const auto of = [&](const Argument& one) {
      return one.is_stored() && one.array.*member != kShared ? one.array.*member : 1;
    };
    return of(first) == 1 ? of(second) : of(first);
  };
  const Index count = extent(&Array::count);
  const Index length = extent(&Array::length);
  for (Index instance = 0; instance < count; ++instance) {
    for (Index entry = 0; entry < length; ++entry) {
      if (!(low(instance, entry) <= high(instance, entry))) {
        refuse(name, expected);
      }
    }
  }
}

/// A device, with room on it for the arrays that lie on the host.
class Staging {
 public:
  Staging(Options options, const void* device_data) {
    // One pass over the data never repays its copy to a GPU, so "auto" leaves it where it is.
    const auto gpu = choose_device(options.device == "auto" ? "" : options.device, device_data, 1, 1).gpu;
    if (!gpu && device_data != nullptr) {
      refuse("device", "the CPU cannot reach arrays in device memory");
    }
    options.device = gpu ? gpu->name() : "cpu";
    device_ = open_device(options, 1);
  }

  /// `callers` itself where the device can reach it.
  template <class Value>
  [[nodiscard]] Value* place(Value* callers, Index size, Memory memory) {
    if (memory == device_->memory()) {
      return callers;
    }
    const Room& room = rooms_.emplace_back(device_->allocate(size * sizeof(double)), Release{device_.get()});
    if constexpr (std::is_const_v<Value>) {
      device_->copy_in(room.get(), callers, size * sizeof(double));
    }
    return static_cast<Value*>(room.get());
  }

  [[nodiscard]] Device& device() const { return *device_; }

 private:
  struct Release {
    Device* device;
    void operator()(void* pointer) const noexcept { device->release(pointer); }
  };
  using Room = std::unique_ptr<void, Release>;

  std::unique_ptr<Device> device_;
  std::vector<Room> rooms_;
};

void check_shapes(const Array& x, const Output& out) {
  if (!x.given || x.constant || x.slope) {
    refuse("x", "expected plain values");
  }
  if (std::ssize(out.values) != size_of(x)) {
    refuse("out",
           "expected " + std::to_string(size_of(x)) + " entries, got " + std::to_string(out.values.size()));
  }
}

void apply(Kind kind, const Array& x, const Argument& first, const Argument& second, const Output& out,
           const Options& options) {
  const void* device_data = out.memory == Memory::device ? out.values.data() : nullptr;
  Outputs outputs;
  outputs.add("", out.values);
  for (const Argument& argument : {first, second, Argument{"x", x, 0}}) {
    // Each entry is read before it is written, so only the very same array is safe.
    if (argument.array.data != out.values.data() || size_of(argument.array) != std::ssize(out.values)) {
      outputs.require_apart(argument.name, argument.array);
    }
    device_data = argument.on_device() ? argument.array.data : device_data;
  }
  Staging staging(options, device_data);
  if (out.values.empty()) {
    return;
  }
  const auto bind = [&](const Argument& argument) {
    const Array& array = argument.array;
    return argument.parameter(argument.is_stored() ? staging.place(array.data, size_of(array), array.memory)
                                                   : nullptr);
  };
  const batch::Prox body{.kind = kind,
                         .length = x.length,
                         .in = staging.place(x.data, size_of(x), x.memory),
                         .out = staging.place(out.values.data(), size_of(x), out.memory),
                         .first = bind(first),
                         .second = bind(second)};
  staging.device().run({count_of(x), body.calls(), body});
  if (body.out != out.values.data()) {
    staging.device().copy_out(out.values.data(), body.out, out.values.size_bytes());
  } else if (options.stream == nullptr) {
    staging.device().wait();
  }
}

void apply_with_step(Kind kind, const Array& x, const Array& gamma, const Output& out,
                     const Options& options) {
  const Array none;
  const Argument zero{"", none, 0};
  const Argument step{"gamma", gamma, kernels::kNaN};
  check_shapes(x, out);
  step.check_shape(x, kind == Kind::l2 ? 1 : x.length);
  check_order(zero, step, "gamma", "expected numbers of at least 0");
  apply(kind, x, step, zero, out, options);
}

}  // namespace

void l0(const Array& x, const Array& gamma, const Output& out, const Options& options) {
  apply_with_step(Kind::l0, x, gamma, out, options);
}

void l1(const Array& x, const Array& gamma, const Output& out, const Options& options) {
  apply_with_step(Kind::l1, x, gamma, out, options);
}

void l2(const Array& x, const Array& gamma, const Output& out, const Options& options) {
  apply_with_step(Kind::l2, x, gamma, out, options);
}

void cone(const Array& x, const Output& out, const Options& options) {
  const Array none;
  const Argument unused{"", none, 0};
  check_shapes(x, out);
  apply(Kind::cone, x, unused, unused, out, options);
}

void box(const Array& x, const Array& lower, const Array& upper, const Output& out, const Options& options) {
  const Argument low{"lower", lower, -kernels::kInfinity};
  const Argument high{"upper", upper, kernels::kInfinity};
  check_shapes(x, out);
  low.check_shape(x, x.length);
  high.check_shape(x, x.length);
  check_order(low, high, "lower", "expected numbers that are at most `upper`");
  apply(Kind::box, x, low, high, out, options);
}

}  // namespace proxflock::prox
