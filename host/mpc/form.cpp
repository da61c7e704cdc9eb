#include "host/mpc/form.hpp"

#include <cmath>
#include <stdexcept>

#include "host/cpu/backend.hpp"
#include "host/mpc/formulation.hpp"
#include "host/solve/data.hpp"

namespace proxflock::mpc {
namespace {

/// Condensing multiplies the cost's condition number by the square of the free response's growth. At this
/// growth the default relative tolerance, 1e-9, still fixes the inputs to 1e-6.
constexpr double kMaxCondensedGrowth = 30;
/// At this growth it leaves too few digits to tell a feasible problem from an infeasible one.
constexpr double kHopelessGrowth = 1e6;
/// The planner is asked about a batch of this size, so that the form does not depend on the machine, or on a
/// step.
constexpr Index kTypicalBatch = 1024;
constexpr int kTypicalLanes = 4;

/// The most that the largest entry of the transition matrix rises by, from one stage to any later one.
double growth(const System& system, Index scenario) {
  const Index n = system.states;
  std::vector<double> transition(n * n);
  std::vector<double> next(n * n);
  for (Index i = 0; i < n; ++i) {
    transition[(i * n) + i] = 1;
  }
  double least = 1;
  double most = 1;
  for (Index stage = 0; stage < system.horizon; ++stage) {
    const double* A = system.A.at(scenario, stage);
    std::ranges::fill(next, 0);
    for (Index i = 0; i < n; ++i) {
      for (Index k = 0; k < n; ++k) {
        for (Index j = 0; j < n; ++j) {
          next[(i * n) + j] += A[(i * n) + k] * transition[(k * n) + j];
        }
      }
    }
    transition.swap(next);
    double largest = 0;
    for (const double entry : transition) {
      largest = std::max(largest, std::abs(entry));
    }
    most = std::max(most, largest / least);  // A NaN, from a bad scenario or from 0 / 0, is passed over.
    least = std::min(least, largest);
  }
  return most;
}

bool matrices_vary(const System& system) {
  return std::ranges::any_of(kMatrices, [&](auto matrix) { return (system.*matrix).varies(); });
}

/// The planner's verdict on the sparse form of one scenario. It can condense that itself, but must do so in
/// every solve.
bool gains_by_condensing(const System& system) {
  System one = envelope(system);
  const auto host = make_cpu_device(1);
  for (Limits& limits : one.limits) {  // Those of the first scenario stand for all.
    for (const auto member : kLimitFields) {
      Field& field = limits.*member;
      field.values = field.scenarios == 0 ? Values(std::vector<double>(field.used.size())) : field.values;
      field.scenarios = kShared;
    }
  }
  const Formulation qp(one, Form::sparse, Parameters(system, {}), nullptr, *host, 1);
  const bool varies = matrices_vary(system);
  const auto array = [](const Field& field) { return field.given ? shared(field.values) : Array{}; };
  const auto matrix = [&](const Compressed& entries, Index rows) {
    const Pattern pattern = csc_pattern(rows, qp.layout.variables, entries.starts, entries.indices);
    return varies ? batched(pattern, entries.values.values, 1) : shared(pattern, entries.values.values);
  };
  const std::vector<double> q(qp.layout.variables);
  const Batch batch{.P = matrix(qp.P, qp.layout.variables),
                    .q = shared(q),
                    .A = matrix(qp.A, qp.layout.row_count()),
                    .l = array(qp.l),
                    .u = array(qp.u),
                    .lb = array(qp.lb),
                    .ub = array(qp.ub),
                    .soft_linear = array(qp.soft_linear),
                    .soft_quadratic = array(qp.soft_quadratic)};
  const Options options{.on_infeasible = OnInfeasible::relax};
  auto data = view_data(batch, options);
  data.shape.count = kTypicalBatch;
  data.shape.batched = true;
  const auto plan =
      make_plan(batch, data.shape, options, data.traits, {.lanes = kTypicalLanes, .reused = true});
  return plan->condensed_cost < plan->cost;
}

/// Whether the condensed form keeps enough digits. It throws where that form is wanted, and cannot.
bool condenses_accurately(const System& system, Form wanted) {
  for (Index s = 0; s < (system.A.varies() ? system.scenarios.count() : 1); ++s) {
    const double found = growth(system, s);
    if (wanted == Form::automatic && found > kMaxCondensedGrowth) {
      return false;
    }
    if (found > kHopelessGrowth && std::isfinite(found)) {  // Infinite data get a status.
      throw std::invalid_argument(
          "form: this plant grows over a million times within the horizon, which 'condensed' cannot "
          "represent; "
          "use 'sparse' or 'auto'");
    }
  }
  return true;
}

}  // namespace

Form choose_form(const System& system, Form wanted) {
  const bool on_gpu = std::ranges::any_of(
      system.fields(), [](const Field* field) { return field->varies() && !field->values.is_on_host(); });
  // With cones the scenarios share no factorisation, which is what condensing is for.
  const bool gains = wanted == Form::automatic ? !on_gpu && !system.has_cones() && gains_by_condensing(system)
                                               : wanted == Form::condensed;
  return gains && condenses_accurately(system, wanted) ? Form::condensed : Form::sparse;
}

Form revise_form(const System& system, const System& before, Form wanted, Form now) {
  const auto stays = [&](auto matrix) { return (system.*matrix).values.is((before.*matrix).values); };
  if (now == Form::sparse || std::ranges::all_of(kMatrices, stays)) {
    return now;
  }
  const bool gains = wanted == Form::condensed || (!matrices_vary(system) && !system.has_cones());
  return gains && condenses_accurately(system, wanted) ? Form::condensed : Form::sparse;
}

}  // namespace proxflock::mpc
