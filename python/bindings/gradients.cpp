// The backward pass. It writes into arrays that Python allocated.
#include <nanobind/nanobind.h>

#include <array>
#include <optional>
#include <stdexcept>
#include <string>

#include "python/bindings/arguments.hpp"
#include "python/bindings/bindings.hpp"

namespace proxflock::python {
namespace {

/// `arrays` holds the gradients and the flags, with None for those that are not wanted.
GradientView gradient_view(Arguments& arguments, const nb::tuple& arrays) {
  GradientView view;
  std::optional<Memory> memory;
  std::size_t next = 0;
  const auto take = [&]<class T>(const char* name, std::span<T>& field) {
    const nb::object array = arrays[next++];
    if (array.is_none()) {
      return;
    }
    Index size = 1;
    for (const nb::handle length : array.attr("shape")) {
      size *= nb::cast<Index>(length);
    }
    const Tensor tensor = arguments.output<T>(name, array, size);
    if (memory.value_or(tensor.memory) != tensor.memory) {
      throw std::invalid_argument(std::string(name) +
                                  ": expected all gradients on the host, or all on the device");
    }
    memory = view.memory = tensor.memory;
    field = tensor.span<T>();
  };
  for (const ArrayField& field : std::span(kArrays).first(kernels::kDifferentiableCount)) {
    take(("out." + std::string(field.name)).c_str(), view.*field.gradient);
  }
  take("out.degenerate", view.degenerate);
  return view;
}

void differentiate_into(const HeldBatch& held, const Options& given, const nb::tuple& answers,
                        const nb::tuple& seeds, const nb::tuple& out, double smoothing) {
  Arguments arguments(given.stream);
  const Start solution = arguments.start(answers, "result");
  const Seed seed{arguments.array("dx", seeds[0]), arguments.array("dy", seeds[1]),
                  arguments.array("dz", seeds[2]),
                  seeds.size() > 3 ? arguments.array("dw", seeds[3]) : Array{}};
  const GradientView view = gradient_view(arguments, out);
  const Options options =
      on_device_of(arguments.device_arrays(), on_device_of(held.arguments.device_arrays(), given));
  without_gil([&] { differentiate(held.batch, solution, seed, options, view, smoothing); });
}

}  // namespace

void bind_gradients(nb::module_& module) { module.def("differentiate", &differentiate_into); }

}  // namespace proxflock::python
