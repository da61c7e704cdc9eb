#include "host/io/scenarios.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <set>

#include "host/io/entries.hpp"
#include "host/io/message.hpp"
#include "host/support/memory_limit.hpp"
#include "kernels/core/real.hpp"

namespace proxflock::io {
namespace {

using kernels::kInfinity;
using kernels::kNoBound;

const StoredField& field_named(std::string_view name) {
  return *std::ranges::find(kStoredFields, name, &StoredField::name);
}

/// What an omitted array stands for.
double neutral_value(const StoredBatch& batch, std::string_view array) {
  if (array == "l" || array == "lb") {
    return -kInfinity;
  }
  const bool hard = array == "soft_linear" && !batch.soft_quadratic.given;
  return array == "u" || array == "ub" || array == "level" || hard ? kInfinity : 0;
}

/// The value for an instance, or NaN to keep the model's.
using Values = std::function<double(Index instance)>;

Entry mirrored(const Entry& entry) { return {entry.field, entry.column, entry.row}; }

/// Where a model stores some entries of its matrices, from one pass over each matrix that has any of them.
class Places {
 public:
  Places() = default;
  Places(const StoredBatch& batch, const std::vector<Entry>& entries) {
    std::set<const StoredField*> matrices;
    for (const Entry& entry : entries) {
      if (entry.field != nullptr && entry.field->extent == Extent::matrix) {
        matrices.insert(entry.field);
        positions_.try_emplace(entry);
        positions_.try_emplace(mirrored(entry));
      }
    }
    for (const StoredField* field : matrices) {
      pattern_of(batch, field->name).for_each([&](Index row, Index column, Index position) {
        if (const auto wanted = positions_.find({field, row, column}); wanted != positions_.end()) {
          wanted->second.push_back(position);
        }
      });
    }
    has_lower_triangle_ = matrices.contains(&field_named("P")) && batch.has_lower_triangle();
  }

  /// For one of those entries, or its mirror image.
  [[nodiscard]] const std::vector<Index>& of(const Entry& entry) const { return positions_.at(entry); }
  [[nodiscard]] bool has_lower_triangle() const { return has_lower_triangle_; }

 private:
  std::map<Entry, std::vector<Index>> positions_;
  bool has_lower_triangle_ = false;
};

/// Writes entries of a model's arrays, which come to have `count` instances. Messages start with `where`.
class Editor {
 public:
  Editor(Model& model, const Places& places, Index count, std::string where)
      : model_(model), batch_(model.batch), places_(places), count_(count), where_(std::move(where)) {}

  void set(const Entry& entry, const Values& values) {
    if (entry.field == nullptr) {
      set_rhs(entry.row, values);
    } else if (entry.field->extent == Extent::matrix) {
      set_in_matrix(entry, values);
    } else {
      if (entry.field->name == "soft_quadratic") {
        // A row that was hard is softened by its quadratic weight alone.
        edit(field_named("soft_linear"), entry.row, values,
             [](double old, double) { return std::isinf(old) ? 0 : old; });
      }
      edit(*entry.field, entry.row, values, [](double, double value) { return value; });
    }
  }

 private:
  StoredArray& writable(const StoredField& field) {
    StoredArray& array = batch_.*field.array;
    if (!array.given) {
      array = StoredArray::of(std::vector(length_of(batch_, field), neutral_value(batch_, field.name)));
    }
    if (array.count == kShared && count_ != kShared) {
      require_memory(static_cast<double>(count_) * static_cast<double>(array.length) * sizeof(double),
                     located(where_, 0, std::string(field.name) + " for every scenario"));
      array.values.resize(count_ * array.length);
      for (Index instance = 1; instance < count_; ++instance) {
        std::copy_n(array.values.begin(), array.length, array.values.begin() + (instance * array.length));
      }
      array.count = count_;
    }
    return array;
  }

  void edit(const StoredField& field, Index position, const Values& values,
            double (*combine)(double old, double value)) {
    StoredArray& array = writable(field);
    for (Index instance = 0; instance < (array.count == kShared ? 1 : array.count); ++instance) {
      if (const double value = values(instance); !std::isnan(value)) {
        double& target = array.values[(instance * array.length) + position];
        target = combine(target, value);
      }
    }
  }

  void set_in_matrix(const Entry& entry, const Values& values) {
    set_stored(entry, values);
    if (entry.field->name == "P" && entry.row != entry.column && places_.has_lower_triangle()) {
      set_stored(mirrored(entry), values);
    }
  }

  void set_stored(const Entry& entry, const Values& values) {
    const std::vector<Index>& positions = places_.of(entry);
    if (positions.empty()) {
      fail(where_, 0, "the model stores no such entry; give it one there, which may be 0");
    }
    edit(*entry.field, positions.front(), values, [](double, double value) { return value; });
    for (const Index duplicate : std::span(positions).subspan(1)) {  // They are summed.
      edit(*entry.field, duplicate, values, [](double, double) { return 0.0; });
    }
  }

  [[nodiscard]] double bound(const StoredArray& array, Index instance, Index row, double none) const {
    return array.given && std::abs(array.instance(instance)[row]) < kNoBound ? array.instance(instance)[row]
                                                                             : none;
  }

  [[nodiscard]] Side side_of(Index row, double lower, double upper) const {
    if (!model_.sides.empty()) {
      return model_.sides[row];
    }
    if (lower != upper && std::isinf(lower) == std::isinf(upper)) {
      fail(where_, 0, "the row has two bounds or none, so no right-hand side; use l: or u:");
    }
    if (lower == upper) {
      return Side::both;
    }
    return std::isinf(lower) ? Side::upper : Side::lower;
  }

  /// Moves a row's right-hand side, and keeps its range.
  void set_rhs(Index row, const Values& values) {
    std::vector<std::pair<double, double>> bounds(count_, {NAN, NAN});
    for (Index instance = 0; instance < count_; ++instance) {
      const double lower = bound(batch_.l, instance, row, -kInfinity);
      const double upper = bound(batch_.u, instance, row, kInfinity);
      const Side side = side_of(row, lower, upper);
      const double range = side == Side::both ? 0 : upper - lower;
      const double value = values(instance);
      bounds[instance] =
          side == Side::upper ? std::pair(value - range, value) : std::pair(value, value + range);
    }
    set({&field_named("l"), row}, [&](Index instance) { return bounds[instance].first; });
    set({&field_named("u"), row}, [&](Index instance) { return bounds[instance].second; });
  }

  Model& model_;
  StoredBatch& batch_;
  const Places& places_;
  Index count_;
  std::string where_;
};

/// Right-hand sides and quadratic weights also move other entries, so they go before any column for those.
bool goes_first(const Entry& entry) {
  return entry.field == nullptr || entry.field->name == "soft_quadratic";
}

/// Splits at the commas, but for those inside a name such as x[1,2]=3.
std::vector<std::string_view> split_list(std::string_view text) {
  std::vector<std::string_view> items;
  const bool named = text.find('=') != std::string_view::npos;
  for (std::size_t end = 0; end != std::string_view::npos;
       text.remove_prefix(std::min(end, text.size() - 1) + 1)) {
    end = text.find(',', named ? text.find('=') : 0);
    items.push_back(trim(text.substr(0, end)));
  }
  return items;
}

}  // namespace

void apply_scenarios(Model& model, std::string_view bytes, std::string_view file, Decimal decimal,
                     const WarningHandler& warn) {
  const Entries entries(model);
  Table table =
      parse_table(bytes, file,
                  {.is_column = [&](const std::string& name) { return entries.find(name).has_value(); },
                   .hint = [&](const std::string& name) { return entries.hint(name); },
                   .decimal = decimal,
                   .warn = warn});
  if (const Index count = model.batch.count(); count != kShared && count != table.rows) {
    fail(file, 0, "the table has {} scenarios, and the model is a batch of {}", table.rows, count);
  }
  if (table.columns.empty()) {
    fail(file, table.header_line, "no column names an entry of the model, as q:X1 or rhs:ROW2 would");
  }
  std::map<std::pair<bool, Entry>, Index> columns;
  std::vector<Entry> named;
  for (Index column = 0; column < std::ssize(table.columns); ++column) {
    const Entry entry = named.emplace_back(*entries.find(table.columns[column]));
    if (const auto [other, added] = columns.try_emplace({!goes_first(entry), entry}, column); !added) {
      fail(file, table.header_line, "the columns {} and {} name the same entry",
           quote(table.columns[other->second]), quote(table.columns[column]));
    }
  }
  const Places places(model.batch, named);
  for (const auto& item : columns) {
    const std::string where = located(file, table.header_line, "column " + quote(table.columns[item.second]));
    Editor(model, places, table.rows, where).set(item.first.second, [&](Index row) {
      return table.at(row, item.second);
    });
  }
  if (!table.labels.empty() || std::ssize(model.names.instances) != table.rows) {
    model.names.instances = std::move(table.labels);
  }
}

void set_array(Model& model, std::string_view array, std::string_view values, std::string_view option) {
  const StoredField& field = field_named(array);
  const std::string where = fmt::format("{} for {}", option, model.names.file);
  const Places none;
  Editor editor(model, none, kShared, where);
  const auto set = [&](const Entry& entry, std::string_view text) {
    const auto value = parse_number(trim(text));
    if (!value) {
      fail(option, 0, "expected a number, got {}", quote(text));
    }
    editor.set(entry, [&](Index /*instance*/) { return *value; });
  };
  const std::vector<std::string_view> items = split_list(values);
  if (values.find('=') == std::string_view::npos) {
    const Index length = length_of(model.batch, field);
    if (items.size() != 1 && std::ssize(items) != length) {
      fail(where, 0, "expected one number or {}, got {}", length, items.size());
    }
    for (Index at = 0; at < length; ++at) {
      set({&field, at}, items[items.size() == 1 ? 0 : at]);
    }
    return;
  }
  const Entries entries(model);
  for (const std::string_view item : items) {
    const std::size_t equals = std::min(item.rfind('='), item.size());
    const std::string name = fmt::format("{}:{}", array, item.substr(0, equals));
    const auto entry = entries.find(name);
    if (!entry) {
      fail(where, 0, "unknown entry {}{}", quote(name), entries.hint(name));
    }
    set(*entry, item.substr(std::min(equals + 1, item.size())));
  }
}

}  // namespace proxflock::io
