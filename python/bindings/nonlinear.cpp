// The nonlinear controller. Each call brings its Python functions, so that the extension keeps none alive.
#include "proxflock/nonlinear.hpp"

#include <optional>
#include <utility>

#include "python/bindings/bindings.hpp"
#include "python/bindings/controllers.hpp"

namespace proxflock::python {
namespace {

using mpc::NonlinearController;

/// The function gets flat copies; or None twice where the points are in the step's own arrays on a GPU.
nb::object call_at(nb::handle function, const mpc::Points& points) {
  const auto copy = [&](std::span<const double> values) {
    return points.memory == Memory::host ? to_numpy(std::vector(values.begin(), values.end())) : nb::none();
  };
  return call(function, copy(points.x), copy(points.u));
}

/// The dynamics of this thread's present call. `function` returns named arrays.
class Call {
 public:
  Call(nb::callable function, std::uintptr_t stream)
      : function_(std::move(function)), stream_(stream), outer_(std::exchange(present(), this)) {}
  Call(const Call&) = delete;
  Call(Call&&) = delete;
  Call& operator=(const Call&) = delete;
  Call& operator=(Call&&) = delete;
  ~Call() { present() = outer_; }

  static mpc::Linearisation dynamics(const mpc::Points& points) {
    return with_gil([&]() -> mpc::Linearisation {
      Call& own = *present();
      own.returned_.reset();
      Named& named = own.returned_.emplace(nb::cast<nb::dict>(call_at(own.function_, points)), own.stream_);
      return {named["dynamics[0]"], named["dynamics[1]"], named["dynamics[2]"]};
    });
  }

 private:
  static Call*& present() {
    thread_local Call* call = nullptr;
    return call;
  }

  nb::callable function_;
  std::uintptr_t stream_;
  Call* outer_;
  std::optional<Named> returned_;
};

void construct(NonlinearController* controller, const nb::dict& arrays, Index horizon, Index states,
               Index inputs, int iterations, double tolerance, const Options& options) {
  Named named(arrays, reinterpret_cast<std::uintptr_t>(options.stream));
  const mpc::Model model = named.model(horizon);
  without_gil([&] {
    new (controller)
        NonlinearController(Call::dynamics, model, {states, inputs, iterations, tolerance}, options);
  });
}

NonlinearController restore(const nb::dict& arrays, const Options& options) {
  const mpc::StoredArrays saved = Named(arrays, 0).stored();
  return without_gil([&] { return NonlinearController::restore(Call::dynamics, saved, options); });
}

/// `out` is None, or a linear step's view, then `defect`, `change`, and None or the room for the points.
nb::object step(NonlinearController& controller, nb::callable dynamics, const nb::dict& arrays,
                nb::handle out, std::uintptr_t stream) {
  const Call call(std::move(dynamics), stream);
  Named named(arrays, stream);
  const mpc::Data x0 = named["x0"];
  const mpc::Changes changes = named.changes();
  const mpc::Guess guess{named["guess.states"], named["guess.inputs"]};
  if (out.is_none()) {
    mpc::NonlinearStep step = without_gil([&] { return controller.step(x0, changes, guess); });
    nb::dict all = to_dict(std::move(static_cast<mpc::Step&>(step)));
    all["defect"] = to_numpy(std::move(step.defect));
    all["change"] = to_numpy(std::move(step.change));
    return all;
  }
  const mpc::Dimensions size = controller.dimensions();
  mpc::NonlinearStepView view{named.step(nb::borrow<nb::tuple>(out), size, controller.shape(1))};
  const auto room = [&](const char* name, nb::handle array, Index length) {
    return named.room(name, array, std::ssize(view.result.status) * length, view.result.memory);
  };
  view.defect = room("out.defect", out[5], 1);
  view.change = room("out.change", out[6], 1);
  if (!out[7].is_none()) {
    view.point_states = room("out.points[0]", out[7][0], size.horizon * size.states);
    view.point_inputs = room("out.points[1]", out[7][1], size.horizon * size.inputs);
  }
  return to_python(without_gil([&] { return controller.step(x0, changes, guess, view); }));
}

/// `plant` is None, or returns the next states as a checked NumPy array.
nb::dict simulate(NonlinearController& controller, nb::callable dynamics, const nb::dict& arrays, Index steps,
                  nb::handle plant, std::uintptr_t stream) {
  const Call call(std::move(dynamics), stream);
  Named named(arrays, stream);
  const mpc::Data x0 = named["x0"];
  const mpc::Simulation simulation = named.simulation(steps);
  mpc::NonlinearPlant follow;
  if (!plant.is_none()) {
    follow = [plant](const mpc::Points& points, std::span<double> next) {
      with_gil([&] {
        Arguments arguments;
        const Tensor given = arguments.output<double>("plant", call_at(plant, points), std::ssize(next));
        std::ranges::copy(given.span<const double>(), next.begin());
      });
    };
  }
  return to_dict(without_gil([&] { return controller.simulate(x0, simulation, follow); }));
}

}  // namespace

void bind_nonlinear(nb::module_& module) {
  using namespace nb::literals;
  bind_controller<NonlinearController>(module, "NonlinearController")
      .def("__init__", &construct)
      .def_static("restore", &restore)
      .def("step", &step, "dynamics"_a, "arrays"_a, "out"_a.none(), "stream"_a)
      .def("simulate", &simulate, "dynamics"_a, "arrays"_a, "steps"_a, "plant"_a.none(), "stream"_a);
}

}  // namespace proxflock::python
