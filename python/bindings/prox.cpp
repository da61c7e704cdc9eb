// The proximal operators and the proximal point iteration. proxflock/prox.py gives them their shapes.
#include "proxflock/prox.hpp"

#include <nanobind/stl/pair.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "python/bindings/arguments.hpp"
#include "python/bindings/bindings.hpp"

namespace proxflock::python {
namespace {

/// The leading axes of an array are its instances, and the last is their entries.
Array vectors(const Tensor& tensor) {
  Tensor leading = tensor;
  leading.axes = std::max(tensor.axes - 1, 0);
  return {.data = static_cast<const double*>(tensor.data),
          .length = tensor.axes == 0 ? 1 : tensor.shape.at(tensor.axes - 1),
          .count = tensor.axes < 2 ? kShared : leading.size(),
          .memory = tensor.memory,
          .given = true};
}

template <class Work>
void run(Arguments& arguments, nb::handle x, nb::handle out, Work work) {
  const Tensor in = arguments.tensor("x", x);
  const Tensor room = arguments.output<double>("out", out, in.size());
  without_gil([&] { work(vectors(in), prox::Output{room.span<double>(), room.memory}); });
}

template <auto kOperator>
void with_step(nb::handle x, nb::handle gamma, nb::handle out, const Options& options) {
  Arguments arguments(options.stream);
  const Array step = vectors(arguments.tensor("gamma", gamma));
  run(arguments, x, out,
      [&](const Array& in, const prox::Output& room) { kOperator(in, step, room, options); });
}

void box(nb::handle x, nb::handle lower, nb::handle upper, nb::handle out, const Options& options) {
  Arguments arguments(options.stream);
  const Array low = vectors(arguments.tensor("lower", lower));
  const Array high = vectors(arguments.tensor("upper", upper));
  run(arguments, x, out,
      [&](const Array& in, const prox::Output& room) { prox::box(in, low, high, room, options); });
}

void cone(nb::handle x, nb::handle out, const Options& options) {
  Arguments arguments(options.stream);
  run(arguments, x, out, [&](const Array& in, const prox::Output& room) { prox::cone(in, room, options); });
}

nb::tuple ppa(const nb::callable& apply, nb::handle x0, const prox::Schedule& schedule,
              const prox::Limits& limits) {
  const auto take_step = [&](const Array& x, prox::Step step, const prox::Output& out) {
    answer_signals();
    Arguments held;
    const nb::object point = to_numpy(std::vector<double>(x.data, x.data + out.values.size()));
    const Tensor next = held.tensor("operator", call(apply, point, step.gamma, step.accuracy));
    if (next.memory != Memory::host || next.size() != std::ssize(out.values)) {
      throw std::invalid_argument("operator: expected it to return an array like x, on the host");
    }
    std::ranges::copy(next.span<const double>(), out.values.begin());
  };
  Arguments arguments;
  prox::Iteration found = prox::ppa(take_step, vectors(arguments.tensor("x0", x0)), schedule, limits);
  return nb::make_tuple(to_numpy(std::move(found.x)), to_numpy(std::move(found.iterations)),
                        to_numpy(std::vector<std::uint8_t>(found.converged.begin(), found.converged.end())),
                        to_numpy(std::move(found.gamma)), to_numpy(std::move(found.residuals)),
                        to_numpy(std::move(found.history)));
}

}  // namespace

void bind_prox(nb::module_& module) {
  using Pair = std::pair<double, double>;
  module.def("prox_l0", &with_step<prox::l0>);
  module.def("prox_l1", &with_step<prox::l1>);
  module.def("prox_l2", &with_step<prox::l2>);
  module.def("prox_box", &box);
  module.def("prox_cone", &cone);
  module.def("geometric_step", [](double gamma, double growth, double accuracy, double decay, int k) {
    const prox::Step step = prox::geometric(gamma, growth, accuracy, decay)(k);
    return Pair{step.gamma, step.accuracy};
  });
  module.def("ppa", [](const nb::callable& apply, nb::handle x0, const nb::callable& steps, double tolerance,
                       int max_iterations, bool keep_history) {
    const auto schedule = [&](int k) {
      const auto [gamma, accuracy] = nb::cast<Pair>(call(steps, k));
      return prox::Step{gamma, accuracy};
    };
    return ppa(apply, x0, schedule, {tolerance, max_iterations, keep_history});
  });
}

}  // namespace proxflock::python
