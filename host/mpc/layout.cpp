#include "host/mpc/layout.hpp"

#include <cmath>
#include <stdexcept>

namespace proxflock::mpc {
namespace {

/// Condensing multiplies the cost's condition number by the square of the free response's growth. At this
/// growth the default relative tolerance, 1e-9, still fixes the inputs to 1e-6.
constexpr double kMaxCondensedGrowth = 30;
/// At this growth it leaves too few digits to tell a feasible problem from an infeasible one.
constexpr double kHopelessGrowth = 1e6;
/// An entry of a vector is read, scaled, stored and checked: it costs about this many multiply-adds.
constexpr double kVectorEntryWork = 40;
/// The products with the constraint matrix, or its factor, in one solve on the shared reduction.
constexpr double kSharedProducts = 4;
/// The same for each factorisation, where every scenario has its own.
constexpr double kProductsForEachFactorisation = 10;
/// Condensing each scenario's own dynamics uses no lanes, and serves a few steps: a factorisation bears this
/// share of its multiply-adds.
constexpr double kCondensingShare = 0.5;

bool needs_row(const System& system, const Row& row) {
  if (row.quantity == Quantity::dynamics) {
    return true;
  }
  const Limits& limits = system.limits_of(row.quantity);
  const bool varies =
      limits.min.varies() || limits.max.varies() || limits.linear.varies() || limits.quadratic.varies();
  for (Index s = 0; s < (varies ? system.scenarios.count() : 1); ++s) {
    const bool bounded = limits.min.at(s, row.stage)[row.entry] != -kInfinity ||
                         limits.max.at(s, row.stage)[row.entry] != kInfinity;
    if (bounded && (row.quantity != Quantity::input || !limits.hard_at(s, row.stage, row.entry))) {
      return true;
    }
  }
  return false;
}

void add_rows(const System& system, Quantity quantity, QpLayout& layout) {
  const Index size = quantity == Quantity::dynamics ? system.states : system.limits_of(quantity).min.size;
  std::vector<std::int32_t> earlier(size, -1);
  for (Index stage = 0; stage < system.horizon; ++stage) {
    for (Index entry = 0; entry < size; ++entry) {
      const Row row{.quantity = quantity, .stage = stage, .entry = entry};
      const auto index = needs_row(system, row) ? static_cast<std::int32_t>(layout.rows.size()) : -1;
      if (earlier[entry] >= 0) {
        layout.later_row[earlier[entry]] = index;
      }
      earlier[entry] = index;
      if (index >= 0) {
        layout.rows.push_back(row);
        layout.later_row.push_back(index);
      }
    }
  }
}

void add_variables(Index horizon, Index size, QpLayout& layout) {
  for (Index k = 0; k < horizon * size; ++k) {
    const Index step = k < (horizon - 1) * size ? size : 0;
    layout.later_variable.push_back(static_cast<std::int32_t>(layout.variables + k + step));
  }
  layout.variables += horizon * size;
}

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

/// Counts in the work of one QP.
struct Work {
  double vectors = 0;        ///< Variables and rows.
  double entries = 0;        ///< Of the constraint matrix and the factor.
  double factorisation = 0;  ///< Multiply-adds.

  [[nodiscard]] double total(bool shared) const {
    return (kVectorEntryWork * vectors) +
           (shared ? kSharedProducts * entries : (kProductsForEachFactorisation * entries) + factorisation);
  }
};

Work condensed_work(const System& system, const QpLayout& layout) {
  const auto n = static_cast<double>(layout.planned);
  Work work{.vectors = n + static_cast<double>(layout.row_count()),
            .entries = n * n,
            .factorisation = n * n * n / 6};
  for (const Row& row : layout.rows) {
    const auto length =
        static_cast<double>(row.quantity < Quantity::state ? 2 : (row.stage + 1) * system.inputs);
    work.entries += length;
    work.factorisation += length * length / 2;
  }
  if (system.A.varies() || system.B.varies()) {
    work.factorisation +=
        kCondensingShare * n * static_cast<double>(system.horizon * system.states * system.states);
  }
  return work;
}

/// The sparse form adds the states and their dynamics, and factors like a Riccati recursion.
Work sparse_work(const System& system, const QpLayout& condensed) {
  const auto states = static_cast<double>(system.states);
  const auto stage = static_cast<double>(system.states + system.inputs);
  const auto horizon = static_cast<double>(system.horizon);
  return {.vectors = (horizon * (stage + states)) + static_cast<double>(condensed.row_count()),
          .entries = 3 * horizon * states * stage,
          .factorisation = 2 * horizon * states * states * stage};
}

}  // namespace

Parameters::Parameters(const Dimensions& dimensions, const Signals& signals)
    : state{.size = dimensions.states, .stages = 1},
      u_prev{.offset = dimensions.states, .size = dimensions.inputs, .stages = 1} {
  const auto after = [&](const Slot& before, const Field& field) {
    const Index stages = field.stages > 1 ? dimensions.horizon : 1;
    return Slot{
        .offset = before.offset + before.width(), .size = field.size, .stages = field.given ? stages : 0};
  };
  c = after(u_prev, signals.c);
  x_ref = after(c, signals.x_ref);
  u_ref = after(x_ref, signals.u_ref);
}

QpLayout::QpLayout(const System& system, Form chosen)
    : form(chosen), planned(system.horizon * system.inputs) {
  add_variables(system.horizon, system.inputs, *this);
  if (form == Form::sparse) {
    add_variables(system.horizon, system.states, *this);
    add_rows(system, Quantity::dynamics, *this);
  }
  add_rows(system, Quantity::input, *this);
  add_rows(system, Quantity::rate, *this);
  firm_rows = row_count();
  add_rows(system, Quantity::state, *this);
  add_rows(system, Quantity::output, *this);
}

Form choose_form(const System& system, Form wanted) {
  const auto grows_past = [&](double limit) {
    for (Index s = 0; s < (system.A.varies() ? system.scenarios.count() : 1); ++s) {
      if (const double found = growth(system, s);
          found > limit &&
          (wanted == Form::automatic || std::isfinite(found))) {  // Infinite data get a status.
        return true;
      }
    }
    return false;
  };
  if (wanted == Form::condensed && grows_past(kHopelessGrowth)) {
    throw std::invalid_argument(
        "form: this plant grows over a million times within the horizon, which 'condensed' cannot represent; "
        "use 'sparse' or 'auto'");
  }
  if (wanted != Form::automatic) {
    return wanted;
  }
  const bool own_matrices = std::ranges::any_of(
      std::array{&system.A, &system.B, &system.C, &system.Q, &system.Q_final, &system.R, &system.R_rate},
      &Field::varies);
  const bool shared = !own_matrices && std::ranges::none_of(system.limits, &Limits::soft);
  const QpLayout condensed(system, Form::condensed);
  if (sparse_work(system, condensed).total(shared) < condensed_work(system, condensed).total(shared)) {
    return Form::sparse;
  }
  return grows_past(kMaxCondensedGrowth) ? Form::sparse : Form::condensed;
}

}  // namespace proxflock::mpc
