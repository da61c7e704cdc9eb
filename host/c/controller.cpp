#include <atomic>
#include <string>
#include <utility>

#include "host/batch/limits.hpp"
#include "host/c/arrays.hpp"
#include "host/c/room.hpp"
#include "host/c/structs.hpp"
#include "host/mpc/system.hpp"
#include "host/support/exclusive.hpp"

using namespace proxflock;
using namespace proxflock::c;

struct proxflock_controller {
  mpc::Controller controller;
  Options options;
  bool wait;  ///< A controller takes it at each step, and not among its options.
  Room room{};
  std::atomic<bool> busy = false;
};

namespace {

template <class Work>
proxflock_error with(proxflock_controller* handle, Work work) noexcept {
  return guarded([&] {
    const Exclusive call(required("controller", handle).busy, "controller");
    work(handle->controller);
  });
}

mpc::Model model_of(NamedArrays& named, Index horizon) {
  mpc::Model model = mpc::model_of(horizon, [&](std::string_view name) { return named.data(name); });
  named.require_all_taken();
  return model;
}

mpc::StepView view_of(const proxflock_step& out, proxflock_controller& handle) {
  const Index count = out.count;
  if (count < 0 || count > kMostInstances) {
    refuse("out.count", "expected the number of scenarios, got " + std::to_string(count));
  }
  const Memory memory = memory_of("out", out.memory);
  if (count == 0) {
    return {};
  }
  const mpc::Dimensions size = handle.controller.dimensions();
  Room& room = handle.room;
  room.begin(memory, {out.u, out.inputs, out.states, out.cost, out.status, out.iterations}, handle.options);
  return {.u = room.fill(out.u, count * size.inputs),
          .inputs = room.fill(out.inputs, count * size.horizon * size.inputs),
          .states = room.fill(out.states, count * (size.horizon + 1) * size.states),
          .result = room.fill({.objective = unsized(out.cost),
                               .status = unsized(reinterpret_cast<Status*>(out.status)),
                               .iterations = unsized(out.iterations)},
                              handle.controller.shape(count))};
}

}  // namespace

proxflock_error proxflock_controller_create(const proxflock_array* arrays, size_t count, int64_t horizon,
                                            const proxflock_options* options,
                                            proxflock_controller** controller) {
  return guarded([&] {
    required("controller", controller) = nullptr;
    const proxflock_options given = read_options(options);
    const mpc::Form form = given.form == nullptr ? mpc::Form::automatic : mpc::parse_form(given.form);
    Options own = options_of(given);
    const bool wait = std::exchange(own.wait, true);
    NamedArrays named(arrays, count);
    *controller = new proxflock_controller{mpc::Controller(model_of(named, horizon), own, form), own, wait};
  });
}

proxflock_error proxflock_controller_update(proxflock_controller* controller, const proxflock_array* arrays,
                                            size_t count) {
  return with(controller, [&](mpc::Controller& own) {
    NamedArrays named(arrays, count);
    own.update(model_of(named, 0));
  });
}

proxflock_error proxflock_controller_dimensions(proxflock_controller* controller,
                                                proxflock_dimensions* dimensions) {
  return with(controller, [&](const mpc::Controller& own) {
    const mpc::Dimensions size = own.dimensions();
    write_struct(
        {.states = size.states, .inputs = size.inputs, .outputs = size.outputs, .horizon = size.horizon},
        dimensions, size_of("dimensions", dimensions));
  });
}

proxflock_error proxflock_controller_step(proxflock_controller* controller, const proxflock_array* arrays,
                                          size_t count, const proxflock_step* out) {
  return with(controller, [&](mpc::Controller& own) {
    NamedArrays named(arrays, count);
    const mpc::Data x0 = named.data("x0");
    mpc::Changes changes{.u_prev = named.data("u_prev")};
    for (const mpc::Signal& signal : mpc::kSignals) {
      changes.*signal.change = named.data(signal.name);
    }
    named.require_all_taken();
    const proxflock_step step = read_struct("out", out);
    const mpc::StepView view = view_of(step, *controller);
    report(step.info, [&] { return own.step(x0, changes, view, controller->wait); });
  });
}

proxflock_error proxflock_controller_reset(proxflock_controller* controller, const uint8_t* mask,
                                           size_t count) {
  return with(controller,
              [&](mpc::Controller& own) { mask == nullptr ? own.reset() : own.reset({mask, count}); });
}

const char* proxflock_controller_warning(const proxflock_controller* controller, size_t index) {
  const auto all = controller == nullptr ? std::span<const std::string>() : controller->controller.warnings();
  return index < all.size() ? all[index].c_str() : nullptr;
}

void proxflock_controller_destroy(proxflock_controller* controller) { delete controller; }
