#include "host/mpc/formulation.hpp"

#include <numeric>
#include <stdexcept>
#include <string>
#include <tuple>

#include "host/mpc/parallel.hpp"
#include "host/support/memory_limit.hpp"
#include "kernels/core/real.hpp"

namespace proxflock::mpc {
namespace {

/// Entries of one scenario's matrices, before their zeros are dropped. It keeps indices within 32 bits, and
/// the work of finding the pattern within a few gigabytes.
constexpr double kMaxEntries = 2e8;

void check_size(const System& system, const QpLayout& layout, const Parameters& theta) {
  const auto lines = static_cast<double>(layout.variables + layout.row_count());
  const Index length =
      layout.form == Form::sparse ? 2 * (system.states + system.inputs) : theta.width() + layout.planned;
  const double entries = lines * static_cast<double>(length);
  if (entries > kMaxEntries) {
    throw std::invalid_argument("horizon: too long; the " + std::string(to_string(layout.form)) +
                                " form has " + std::to_string(static_cast<Index>(entries)) +
                                " entries, and the limit is " +
                                std::to_string(static_cast<Index>(kMaxEntries)));
  }
}

/// The largest magnitude of each entry over the scenarios, where a value that is not finite counts as 1.
Field largest_entries(const Field& field) {
  Field result{.size = field.size, .stages = field.stages, .given = field.given};
  result.values.resize(field.size * field.stages);
  for (Index s = 0; s < (field.varies() ? field.scenarios : 1); ++s) {
    const double* values = field.at(s, 0);
    for (std::size_t k = 0; k < result.values.size(); ++k) {
      result.values[k] = std::max(result.values[k], std::isfinite(values[k]) ? std::abs(values[k]) : 1);
    }
  }
  return result;
}

Field zeros(Index size, bool varies, const System& system) {
  const Index count = varies ? system.scenarios.count() : 1;
  require_memory(static_cast<double>(size) * static_cast<double>(count) * sizeof(double),
                 "the QP of every scenario");
  return {.values = std::vector<double>(size * count),
          .size = size,
          .scenarios = varies ? count : kShared,
          .given = true};
}

/// Where a scenario writes its values: nowhere if they are shared, and it is not the first.
double* destination(Field& field, Index scenario) {
  const bool writes = field.varies() ? scenario < field.scenarios : scenario == 0;
  return writes ? field.values.data() + (scenario * field.scenario_stride()) : nullptr;
}

/// Finds a matrix's pattern from one recording of its entries, then gives each scenario a sink into it.
class Assembly {
 public:
  Assembly(Compressed& matrix, Index majors, bool varies)
      : matrix_(matrix), majors_(majors), varies_(varies) {}

  [[nodiscard]] EntrySink recorder() { return EntrySink(entries_); }

  void find_pattern(const System& system) {
    const auto position = [&](std::int32_t k) { return std::pair(entries_[k].major, entries_[k].minor); };
    std::vector<std::int32_t> order;
    for (std::int32_t k = 0; k < std::ssize(entries_); ++k) {
      if (entries_[k].value != 0) {
        order.push_back(k);
      }
    }
    std::ranges::sort(order, {}, position);
    places_.assign(entries_.size(), -1);
    matrix_.starts.assign(majors_ + 1, 0);
    for (std::size_t k = 0; k < order.size(); ++k) {
      if (k == 0 || position(order[k]) != position(order[k - 1])) {
        matrix_.indices.push_back(entries_[order[k]].minor);
        ++matrix_.starts[entries_[order[k]].major + 1];
      }
      places_[order[k]] = static_cast<std::int32_t>(matrix_.indices.size()) - 1;
    }
    std::partial_sum(matrix_.starts.begin(), matrix_.starts.end(), matrix_.starts.begin());
    matrix_.values = zeros(std::ssize(matrix_.indices), varies_ && !order.empty(), system);
  }

  [[nodiscard]] EntrySink sink(Index scenario) const {
    return {places_.data(), destination(matrix_.values, scenario)};
  }

 private:
  Compressed& matrix_;
  Index majors_;
  bool varies_;
  std::vector<EntrySink::Entry> entries_;
  std::vector<std::int32_t> places_;
};

void build_matrices(const System& system, int threads, Formulation& qp) {
  const bool dynamics_vary = system.A.varies() || system.B.varies();
  const bool rows_vary = dynamics_vary || system.C.varies();
  const bool cost_varies = system.Q.varies() || system.Q_final.varies() || system.R.varies() ||
                           system.R_rate.varies() || (dynamics_vary && qp.layout.form == Form::condensed);
  Assembly P(qp.P, qp.layout.variables, cost_varies);
  Assembly A(qp.A, qp.layout.variables, rows_vary);
  Assembly cost_slope(qp.cost_slope, qp.layout.variables, cost_varies);
  Assembly row_slope(qp.row_slope, qp.layout.row_count(), rows_vary);
  const System pattern = envelope(system);
  write_matrices(pattern, 0, qp, {P.recorder(), A.recorder(), cost_slope.recorder(), row_slope.recorder()});
  for (Assembly* assembly : {&P, &A, &cost_slope, &row_slope}) {
    assembly->find_pattern(system);
  }
  const Index count = system.scenarios.count();
  for_each_scenario(rows_vary || cost_varies ? count : std::min<Index>(count, 1), threads, [&](Index s) {
    write_matrices(system, s, qp, {P.sink(s), A.sink(s), cost_slope.sink(s), row_slope.sink(s)});
  });
}

/// One of the limits of every row; a row of the dynamics gets `for_dynamics`.
Field row_limits(const System& system, const QpLayout& layout, Field Limits::* limit, double for_dynamics) {
  const bool varies = std::ranges::any_of(layout.rows, [&](const Row& row) {
    return row.quantity != Quantity::dynamics && (system.limits_of(row.quantity).*limit).varies();
  });
  Field field = zeros(layout.row_count(), varies, system);
  for (Index k = 0; k < std::ssize(field.values); ++k) {
    const auto [quantity, stage, entry] = layout.rows[k % field.size];
    field.values[k] = quantity == Quantity::dynamics
                          ? for_dynamics
                          : (system.limits_of(quantity).*limit).at(k / field.size, stage)[entry];
  }
  return field;
}

/// By variable, one side of the hard bounds of the inputs or of their rates. All else gets `none`.
Field variable_bounds(const System& system, const QpLayout& layout, Quantity quantity, Field Limits::* side,
                      double none) {
  const Limits& limits = system.limits_of(quantity);
  Field field = zeros(layout.variables,
                      (limits.*side).varies() || limits.linear.varies() || limits.quadratic.varies(), system);
  for (Index k = 0; k < std::ssize(field.values); ++k) {
    const Index scenario = k / field.size;
    const Index variable = k % field.size;
    const Index stage = variable / system.inputs;
    const Index entry = variable % system.inputs;
    const bool bounded = variable < layout.planned && limits.hard_at(scenario, stage, entry);
    field.values[k] = bounded ? (limits.*side).at(scenario, stage)[entry] : none;
  }
  return field;
}

}  // namespace

System envelope(const System& system) {
  System result{static_cast<const Dimensions&>(system)};
  for (const auto field :
       {&System::A, &System::B, &System::C, &System::Q, &System::Q_final, &System::R, &System::R_rate}) {
    result.*field = largest_entries(system.*field);
  }
  for (Index k = 0; k < result.R.stages * system.inputs; ++k) {
    result.R.values[(k * system.inputs) + (k % system.inputs)] = 1;
  }
  result.limits = system.limits;
  return result;
}

Formulation::Formulation(const System& system, Form form, const Parameters& theta, int threads)
    : layout(system, form), parameters(theta), precision(system.precision) {
  check_size(system, layout, parameters);
  build_matrices(system, threads, *this);
  l = row_limits(system, layout, &Limits::min, 0);
  u = row_limits(system, layout, &Limits::max, 0);
  lb = variable_bounds(system, layout, Quantity::input, &Limits::min, -kInfinity);
  ub = variable_bounds(system, layout, Quantity::input, &Limits::max, kInfinity);
  if (system.limits_of(Quantity::rate).bounded()) {
    fall = variable_bounds(system, layout, Quantity::rate, &Limits::min, -kInfinity);
    rise = variable_bounds(system, layout, Quantity::rate, &Limits::max, kInfinity);
  }
  if (layout.row_count() > 0 && std::ranges::any_of(system.limits, &Limits::soft)) {
    soft_linear = row_limits(system, layout, &Limits::linear, kInfinity);
    soft_quadratic = row_limits(system, layout, &Limits::quadratic, 0);
  }
}

bool Formulation::has_overflowed(const Field& lower, const Field& upper, Index scenario) const {
  for (Index i = 0; i < lower.size; ++i) {
    if ((lower.at(scenario, 0)[i] >= kernels::kNoBound && l.at(scenario, 0)[i] < kernels::kNoBound) ||
        (upper.at(scenario, 0)[i] <= -kernels::kNoBound && u.at(scenario, 0)[i] > -kernels::kNoBound)) {
      return true;
    }
  }
  return false;
}

}  // namespace proxflock::mpc
