// Makes a model's arrays vary by scenario and by stage, from a table.
#include <cmath>
#include <map>
#include <set>

#include "host/io/mpc_editor.hpp"
#include "host/io/suggest.hpp"
#include "host/io/text.hpp"

namespace proxflock::io {
namespace {

using mpc::Item;

bool is_stage(std::string_view header) { return lower_case(header) == "stage"; }

/// The entry that a table's column replaces. Without a target it is the scenario's probability.
struct Entry {
  const Target* target = nullptr;
  Index row = 0;
  Index column = 0;

  friend auto operator<=>(const Entry&, const Entry&) = default;
};

std::optional<Entry> find_entry(const std::vector<Target>& targets, std::string_view header) {
  if (lower_case(header) == "probability") {
    return Entry{};
  }
  std::vector<std::string_view> parts;
  for (std::size_t end = 0; end != std::string_view::npos;
       header.remove_prefix(std::min(end, header.size() - 1) + 1)) {
    end = header.find(':');
    parts.push_back(trim(header.substr(0, end)));
  }
  // The number of indices tells c from C.
  const auto target = std::ranges::find_if(targets, [&](const Target& one) {
    return lower_case(one.key) == lower_case(parts[0]) &&
           parts.size() == (one.kind == Item::Kind::vector ? 2U : 3U);
  });
  if (target == targets.end()) {
    return std::nullopt;
  }
  const auto row = target->rows.find(parts[1]);
  const auto column = parts.size() == 3 ? target->columns.find(parts[2]) : 0;
  if (!row || !column) {
    return std::nullopt;
  }
  const bool mirrored = target->kind == Item::Kind::weight && *row > *column;
  return Entry{&*target, mirrored ? *column : *row, mirrored ? *row : *column};
}

std::string hint(const std::vector<Target>& targets, const std::string& header) {
  constexpr Index kMostForEachArray = 10'000;
  std::vector<std::string> known{"probability", "stage"};
  for (const Target& target : targets) {
    for (Index k = 0; k < std::min(target.rows.size * target.columns.size, kMostForEachArray); ++k) {
      known.push_back(
          target.key + ':' + target.rows.name(k / target.columns.size) +
          (target.kind == Item::Kind::vector ? "" : ':' + target.columns.name(k % target.columns.size)));
    }
  }
  return suggestion(header, known);
}

/// Which scenario and stage each row of a table is of.
class Rows {
 public:
  /// Without a column of stages, each row is a scenario.
  Rows(const Table& table, std::optional<Index> stages, Index horizon, const std::string& file,
       const WarningHandler& warn)
      : table_(table), file_(file), warn_(warn) {
    std::map<std::string, Index> numbers;
    std::optional<Index> repeated;
    const bool named = stages
                           ? !table.indexed && std::ranges::count(table.labels, "") < std::ssize(table.labels)
                           : !table.labels.empty();
    for (Index row = 0; row < table.rows; ++row) {
      const std::string name = named ? replaced(table.labels[row], "\u00A0", " ") : "";
      // Below a name, a spreadsheet's merged cells are empty.
      const bool continues = stages && name.empty() && row > 0;
      const auto [known, added] = numbers.try_emplace(name, std::ssize(names_));
      scenario_.push_back(continues ? scenario_.back() : (stages ? known->second : row));
      if (scenario_.back() == std::ssize(names_)) {
        names_.push_back(name);
      }
      repeated = !repeated && !added && !name.empty() ? row : repeated;
    }
    count_ = stages && !named ? kShared : std::ssize(names_);
    names_.resize(named ? names_.size() : 0);
    if (stages) {
      read_stages(*stages, horizon);
    } else if (repeated) {
      note(*repeated,
           "the name " + quote(table.labels[*repeated]) +
               " is repeated, and each row is a scenario of its own; for a forecast, add a column stage");
    }
  }

  /// kShared for one forecast without a name.
  [[nodiscard]] Index count() const { return count_; }
  [[nodiscard]] const std::vector<std::string>& names() const { return names_; }
  [[nodiscard]] bool has_stages() const { return !stage_.empty(); }

  /// set(scenario, stage, value) for each cell of a column that is not empty. Either may be kShared, for all.
  /// A scenario's cells must agree unless they go `by_stage`.
  template <class Set>
  void for_cells(Index column, bool by_stage, Set set) const {
    std::map<Index, double> first;
    for (Index row = 0; row < table_.rows; ++row) {
      const double value = table_.at(row, column);
      if (std::isnan(value) || (by_stage && stage_[row] == kPastHorizon)) {
        continue;
      }
      if (!by_stage && first.try_emplace(scenario_[row], value).first->second != value) {
        fail(file_, table_.lines[row],
             "column " + quote(table_.columns[column]) +
                 ": it cannot vary by stage, and differs from an earlier row");
      }
      set(count_ == kShared ? kShared : scenario_[row], by_stage ? stage_[row] : kShared, value);
    }
  }

 private:
  static constexpr Index kPastHorizon = -2;

  void note(Index row, const std::string& message) const { warn(warn_, file_, table_.lines[row], message); }

  void read_stages(Index column, Index horizon) {
    std::set<std::pair<Index, Index>> seen;
    for (Index row = 0; row < table_.rows; ++row) {
      const double stage = table_.at(row, column);
      if (!(stage >= 0) || stage != std::floor(stage)) {
        fail(file_, table_.lines[row], "stage: expected a whole number from 0");
      }
      stage_.push_back(stage < static_cast<double>(horizon) ? static_cast<Index>(stage) : kPastHorizon);
      if (stage_.back() != kPastHorizon && !seen.emplace(scenario_[row], stage_.back()).second) {
        fail(file_, table_.lines[row],
             joined("stage ", stage_.back(), " is given twice",
                    count_ == kShared ? "; name the scenarios in a column scenario"
                                      : " for " + quote(names_[scenario_[row]])));
      }
    }
    const auto past = std::ranges::find(stage_, kPastHorizon);
    if (past != stage_.end() && std::ranges::count(stage_, 0) == 0) {
      fail(file_, table_.header_line,
           joined("stage: expected 0 to ", horizon - 1, "; the first stage is 0, and this table has none"));
    }
    if (past != stage_.end()) {
      note(past - stage_.begin(),
           joined("the stages from ", horizon, " on are past the horizon, and are left out"));
    }
    for (Index k = 0; k < (count_ == kShared ? 1 : count_) * horizon; ++k) {
      if (!seen.contains({k / horizon, k % horizon})) {
        return note(std::ranges::find(scenario_, k / horizon) - scenario_.begin(),
                    joined("there is no row for stage ", k % horizon,
                           count_ == kShared ? "" : " of " + quote(names_[k / horizon]),
                           "; a stage without a row keeps the model's values"));
      }
    }
  }

  const Table& table_;
  const std::string& file_;
  const WarningHandler& warn_;
  Index count_ = 0;
  std::vector<std::string> names_;
  std::vector<Index> scenario_, stage_;  ///< By row.
};

void set_entry(mpc::StoredData& array, const Entry& entry, const Rows& rows, Index column) {
  const Target& target = *entry.target;
  const Index width = target.columns.size;
  const Index size = target.rows.size * width;
  const Index stages = array.staged ? *(array.shape.end() - (target.kind == Item::Kind::vector ? 2 : 3)) : 1;
  const Index count = std::ssize(array.values) / (stages * size);
  const auto span = [](Index one, Index all) {
    return one == kShared ? std::pair(Index{0}, all) : std::pair(one, one + 1);
  };
  rows.for_cells(column, rows.has_stages() && target.has_stages,
                 [&](Index scenario, Index stage, double value) {
                   for (auto [s, last_s] = span(scenario, count); s < last_s; ++s) {
                     for (auto [k, last_k] = span(stage, stages); k < last_k; ++k) {
                       double* item = &array.values[((s * stages) + k) * size];
                       item[(entry.row * width) + entry.column] = value;
                       if (target.kind == Item::Kind::weight) {
                         item[(entry.column * width) + entry.row] = value;
                       }
                     }
                   }
                 });
}

void set_probabilities(MpcModel& model, const Rows& rows, Index column) {
  const Index count = std::max<Index>(rows.count(), 1);
  const mpc::StoredData equal{std::vector(count, 1 / static_cast<double>(count)), {count}};
  mpc::StoredData& array = model.arrays.try_emplace("probabilities", equal).first->second;
  check_count("probabilities", std::ssize(array.values), count);
  rows.for_cells(column, false, [&](Index scenario, Index /*stage*/, double value) {
    array.values[std::max<Index>(scenario, 0)] = value;
  });
}

}  // namespace

std::vector<std::string> apply_scenarios(MpcModel& model, std::string_view bytes, const std::string& file,
                                         Decimal decimal, const WarningHandler& warn) {
  Editor editor(model);
  const std::vector<Target>& targets = editor.targets();
  const auto is_column = [&](const std::string& header) {
    return is_stage(header) || find_entry(targets, header);
  };
  const Table table = parse_table(bytes, file,
                                  {.is_column = is_column,
                                   .hint = [&](const std::string& header) { return hint(targets, header); },
                                   .decimal = decimal,
                                   .warn = warn});
  std::map<std::optional<Entry>, Index> columns;  // The stages have no entry.
  for (Index column = 0; column < std::ssize(table.columns); ++column) {
    if (const auto [other, added] = columns.try_emplace(find_entry(targets, table.columns[column]), column);
        !added) {
      fail(file, table.header_line,
           joined("the columns ", quote(table.columns[other->second]), " and ", quote(table.columns[column]),
                  " name the same entry"));
    }
  }
  const auto stages = columns.extract(std::nullopt);
  const Rows rows(table, stages ? std::optional(stages.mapped()) : std::nullopt, model.horizon, file, warn);
  std::vector<std::string> changed;
  for (const auto& [key, column] : columns) {
    const Entry entry = key.value_or(Entry{});
    const std::string name = entry.target != nullptr ? entry.target->key : "probabilities";
    const bool first = changed.empty() || changed.back() != name;
    if (first) {
      changed.push_back(name);
    }
    if (entry.target == nullptr) {
      set_probabilities(model, rows, column);
    } else {
      set_entry(first ? editor.spread(name, rows.count(), rows.has_stages() && entry.target->has_stages)
                      : model.arrays[name],
                entry, rows, column);
    }
  }
  if (rows.count() != kShared) {
    if (model.arrays.contains("x0")) {
      editor.spread("x0", rows.count());
    }
    model.scenario_names = rows.names();
    if (model.monte_carlo) {
      model.monte_carlo->scenarios = rows.count();
    }
  }
  return changed;
}

}  // namespace proxflock::io
