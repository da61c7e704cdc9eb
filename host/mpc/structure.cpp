#include "host/mpc/structure.hpp"

#include <functional>
#include <numeric>
#include <stdexcept>
#include <string>

#include "host/mpc/matrices.hpp"

namespace proxflock::mpc {
namespace {

/// Entries of one scenario's matrices, before their zeros are dropped. It keeps indices within 32 bits, and
/// the work of finding the pattern within a few gigabytes.
constexpr double kMaxEntries = 2e8;

void check_size(const System& system, const QpLayout& layout, const Parameters& theta) {
  const auto lines = static_cast<double>(layout.variables + layout.row_count() + layout.cone_row_count());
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

/// Finds a matrix's pattern from one recording of the envelope's entries.
class Recording {
 public:
  [[nodiscard]] EntrySink sink() { return {entries_, numbers_}; }

  [[nodiscard]] Sparsity finish(const System& system, const System& recorded, Form form, Index majors) && {
    const auto position = [&](std::int32_t k) { return std::pair(entries_[k].major, entries_[k].minor); };
    std::vector<std::int32_t> order(entries_.size());
    std::iota(order.begin(), order.end(), 0);
    std::ranges::sort(order, {}, position);
    std::vector<std::int32_t> places(entries_.size());
    Sparsity matrix{.starts = std::vector<std::int32_t>(majors + 1)};
    for (std::size_t k = 0; k < order.size(); ++k) {
      if (k == 0 || position(order[k]) != position(order[k - 1])) {
        matrix.indices.push_back(entries_[order[k]].minor);
        ++matrix.starts[entries_[order[k]].major + 1];
      }
      places[order[k]] = static_cast<std::int32_t>(matrix.indices.size()) - 1;
    }
    std::partial_sum(matrix.starts.begin(), matrix.starts.end(), matrix.starts.begin());
    if (form == Form::condensed) {
      matrix.places = std::move(numbers_);
      std::ranges::for_each(matrix.places, [&](std::int32_t& k) { k = k < 0 ? k : places[k]; });
      return matrix;
    }
    std::vector<Recipe::Term> terms;
    for (std::size_t k = 0; k < entries_.size(); ++k) {
      Recipe::Term& term = terms.emplace_back(Recipe::Term{places[k], entries_[k].factor});
      for (const auto field : kMatrices) {
        const Values& values = (recorded.*field).values;
        const double* source = entries_[k].source;
        if (std::less_equal{}(values.begin(), source) && std::less{}(source, values.end())) {
          term.field = &(system.*field);
          term.place = source - values.begin();
        }
      }
    }
    matrix.recipe = Recipe(system, std::ssize(matrix.indices), terms);
    return matrix;
  }

 private:
  std::vector<EntrySink::Entry> entries_;
  std::vector<std::int32_t> numbers_;
};

/// One of the limits of every row; a row of the dynamics gets `for_dynamics`.
Recipe by_row(const System& system, const QpLayout& layout, Field Limits::* limit, double for_dynamics) {
  std::vector<Recipe::Term> terms;
  for (const auto& [quantity, stage, entry] : layout.rows) {
    if (quantity == Quantity::dynamics) {
      terms.push_back({std::ssize(terms), for_dynamics});
    } else {
      const Field& field = system.limits_of(quantity).*limit;
      terms.push_back({std::ssize(terms), 1, &field, field.entry_of_stages((stage * field.size) + entry)});
    }
  }
  return {system, layout.row_count(), terms};
}

Recipe by_cone_row(const System& system, const QpLayout& layout) {
  const Field& h = system.cone_h;
  std::vector<Recipe::Term> terms;
  terms.reserve(layout.cone_rows.size());
  for (const Row& row : layout.cone_rows) {
    terms.push_back({std::ssize(terms), 1, &h, h.entry_of_stages((row.stage * h.size) + row.entry)});
  }
  return {system, layout.cone_row_count(), terms};
}

/// The limits of the inputs or of their rates, by variable. A state has none.
std::array<Recipe, 4> by_variable(const System& system, const QpLayout& layout, const Limits& limits) {
  std::array<Recipe, 4> recipes;
  for (std::size_t which = 0; which < (limits.soft() ? recipes.size() : 2); ++which) {
    const Field& field = limits.*kLimitFields.at(which);
    std::vector<Recipe::Term> terms;
    terms.reserve(layout.variables);
    for (Index j = 0; j < layout.variables; ++j) {
      terms.push_back(j < layout.planned ? Recipe::Term{j, 1, &field, field.entry_of_stages(j)}
                                         : Recipe::Term{j, which == 0 ? -kInfinity : kInfinity});
    }
    recipes.at(which) = Recipe(system, layout.variables, terms);
  }
  return recipes;
}

}  // namespace

System envelope(const System& system) {
  System result = system;
  for (const auto member : kMatrices) {
    Field& field = result.*member;
    std::vector<double> ones(field.used.begin(), field.used.end());
    for (Index k = 0; member == &System::R && k < field.stages * system.inputs; ++k) {
      ones[(k * system.inputs) + (k % system.inputs)] = 1;
    }
    field.values = std::move(ones);
    field.scenarios = kShared;
  }
  return result;
}

Structure::Structure(const System& system, Form form, const Parameters& theta)
    : layout(system, form), parameters(theta) {
  check_size(system, layout, parameters);
  const System recorded = envelope(system);
  std::array<Recording, 6> all;
  write_matrices(recorded, 0, layout, theta,
                 {all[0].sink(), all[1].sink(), all[2].sink(), all[3].sink(), all[4].sink(), all[5].sink()});
  const Index n = layout.variables;
  const std::array majors{n, n, n, layout.row_count(), n, layout.cone_row_count()};
  for (std::size_t k = 0; k < all.size(); ++k) {
    matrices.at(k) = std::move(all.at(k)).finish(system, recorded, form, majors.at(k));
  }
  l = by_row(system, layout, &Limits::min, 0);
  u = by_row(system, layout, &Limits::max, 0);
  if (!layout.cones.empty()) {
    h = by_cone_row(system, layout);
  }
  inputs = by_variable(system, layout, system.limits_of(Quantity::input));
  if (system.limits_of(Quantity::rate).bounded()) {
    rates = by_variable(system, layout, system.limits_of(Quantity::rate));
  }
  if (layout.row_count() > 0 && std::ranges::any_of(system.limits, &Limits::soft)) {
    soft_linear = by_row(system, layout, &Limits::linear, kInfinity);
    soft_quadratic = by_row(system, layout, &Limits::quadratic, 0);
  }
}

}  // namespace proxflock::mpc
