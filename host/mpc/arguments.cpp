#include "host/mpc/arguments.hpp"

#include <string>
#include <utility>

#include "host/batch/validate.hpp"
#include "host/solve/device_choice.hpp"

namespace proxflock::mpc {
namespace {

void note(std::string_view name, const Data& data, std::vector<OnGpu>& found) {
  if (lies_on_gpu(data)) {
    found.push_back({name, data.values.data()});
  }
}

}  // namespace

std::vector<OnGpu> on_gpu(const Data& x0, const Changes& changes) {
  std::vector<OnGpu> found;
  note("x0", x0, found);
  note("u_prev", changes.u_prev, found);
  for (const Signal& signal : kSignals) {
    note(signal.name, changes.*signal.change, found);
  }
  return found;
}

Options placed(Options options, const std::vector<OnGpu>& arrays) {
  for (const auto& [name, data] : arrays) {
    const std::string found = device_holding(data);
    if (!found.starts_with("cuda")) {
      refuse(name, "expected memory of a GPU, got that of " + found);
    }
    if (options.device.empty() || options.device == "auto" || options.device == "cuda") {
      options.device = found;
    } else if (found != options.device) {
      refuse(name,
             "expected memory of the controller's device, " + options.device + ", got that of " + found);
    }
  }
  return options;
}

bool moves_to_gpu(const Options& options, const Device& device) {
  return options.device.starts_with("cuda:") && options.device != device.name();
}

void check_options(Options options) {
  if (!options.wait) {
    refuse("wait", "expected it as an argument of `step`");
  }
  options.trace.reset();
  options.firm_rows = 0;
  options.firm_cones = 0;
  validate(options, {}, {});
  (void)open_device(options, 0);
}

Revision revise(const System& system, const Signals& signals, const Options& options, const Model& changes) {
  if (changes.horizon != 0 && changes.horizon != system.horizon) {
    refuse("horizon", "it cannot change; make another controller");
  }
  std::vector<OnGpu> arrays;
  for (const ModelArray& array : model_arrays()) {
    note(array.name, changes.*array.member, arrays);
  }
  if (changes.cones) {
    for (const ConeArray& array : kConeArrays) {
      note(array.name, (*changes.cones).*array.member, arrays);
    }
  }
  Revision next{.options = placed(options, arrays)};
  next.system = system.changed(changes, next.options);
  if (next.system.has_cones() && options.kkt == Kkt::shared) {
    refuse("kkt", "'shared' takes no cones; use 'auto', 'sparse' or 'dense'");
  }
  next.signals = signals.changed(changes_of(changes), system, system.horizon, next.options);
  Scenarios scenarios = next.system.scenarios;
  next.signals.count_into(scenarios);
  if (!arrays.empty()) {
    open_device(next.options, 0)->wait();
  }
  return next;
}

Situation read_situation(const System& system, const Signals& signals, const Options& options, const Data& x0,
                         const Changes& changes, std::vector<OnGpu> others) {
  std::ranges::copy(on_gpu(x0, changes), std::back_inserter(others));
  Situation situation{
      .x0 = x0, .u_prev = changes.u_prev, .options = placed(options, others), .scenarios = system.scenarios};
  count_situation(system, x0, changes.u_prev, situation.scenarios);
  situation.signals = signals.changed(changes, system, system.horizon, situation.options);
  situation.signals.count_into(situation.scenarios);
  return situation;
}

}  // namespace proxflock::mpc
