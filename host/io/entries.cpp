#include "host/io/entries.hpp"

#include <algorithm>
#include <cmath>

#include "host/io/message.hpp"
#include "host/io/suggest.hpp"

namespace proxflock::io {
namespace {

/// The bytes of an index, in any notation.
constexpr std::size_t kLongestIndex = 32;

struct Parts {
  std::string array;  ///< In lower case.
  std::string_view rest;
  const StoredField* field = nullptr;
};

Parts split(std::string_view name) {
  const std::size_t colon = name.find(':');
  Parts parts{lower_case(trim(name.substr(0, colon))),
              colon == std::string_view::npos ? "" : trim(name.substr(colon + 1))};
  for (const StoredField& field : kStoredFields) {
    parts.field = lower_case(field.name) == parts.array ? &field : parts.field;
  }
  return parts;
}

const std::vector<std::string>& no_names() {
  static const std::vector<std::string> none;
  return none;
}

/// Those along a vector, or down a matrix.
const std::vector<std::string>& first_names(const Names& names, const StoredField& field) {
  if (is_conic(field)) {
    return no_names();
  }
  return field.extent == Extent::rows || field.name == "A" ? names.rows : names.variables;
}

}  // namespace

Entries::Axis::Axis(const std::vector<std::string>& names, Index size)
    : names_(names), size_(size), longest_(kLongestIndex) {
  const auto add = [](auto& places, const std::string& name, Index index) {
    if (const auto [place, added] = places.emplace(name, index); !added) {
      place->second = -1;
    }
  };
  for (Index index = 0; index < std::ssize(names); ++index) {
    longest_ = std::max(longest_, names[index].size());
    add(exact_, names[index], index);
    add(folded_, lower_case(names[index]), index);
  }
}

std::optional<Index> Entries::Axis::find(std::string_view name) const {
  if (name.size() > longest_) {
    return std::nullopt;
  }
  Index index = -1;
  if (names_.empty()) {
    const double number = parse_number(name).value_or(-1);
    index = number >= 0 && number < static_cast<double>(size_) && number == std::floor(number)
                ? static_cast<Index>(number)
                : -1;
  } else if (const auto exact = exact_.find(std::string(name)); exact != exact_.end()) {
    index = exact->second;
  } else if (const auto folded = folded_.find(lower_case(name)); folded != folded_.end()) {
    index = folded->second;
  }
  return index >= 0 ? std::optional(index) : std::nullopt;
}

void Entries::Axis::list(const std::string& before, const std::string& after,
                         std::vector<std::string>& out) const {
  constexpr Index kListedIndices = 1000;
  for (Index index = 0; index < (names_.empty() ? std::min(size_, kListedIndices) : size_); ++index) {
    out.push_back(before + name_or_index(names_, index) + after);
  }
}

Entries::Entries(const Model& model)
    : rows_(model.names.rows, model.batch.A_pattern.rows),
      variables_(model.names.variables, model.batch.q.length),
      cone_rows_(no_names(), model.batch.G_pattern.rows),
      named_(!model.names.variables.empty()) {}

const Entries::Axis& Entries::first_axis(const StoredField* field) const {
  if (field != nullptr && is_conic(*field)) {
    return cone_rows_;
  }
  return field == nullptr || field->extent == Extent::rows || field->name == "A" ? rows_ : variables_;
}

std::optional<Entry> Entries::find(std::string_view name) const {
  const auto [array, rest, field] = split(name);
  if (field == nullptr && array != "rhs") {
    return std::nullopt;
  }
  if (field != nullptr && field->extent == Extent::one) {
    return name.find(':') == std::string_view::npos ? std::optional(Entry{field}) : std::nullopt;
  }
  if (field == nullptr || field->extent != Extent::matrix) {
    const auto index = first_axis(field).find(rest);
    return index ? std::optional(Entry{field, *index}) : std::nullopt;
  }
  // A name may hold colons of its own.
  for (std::size_t colon = rest.find(':'); colon != std::string_view::npos;
       colon = rest.find(':', colon + 1)) {
    const auto row = first_axis(field).find(trim(rest.substr(0, colon)));
    const auto column = row ? variables_.find(trim(rest.substr(colon + 1))) : std::nullopt;
    if (column) {
      return field->name == "P" ? Entry{field, std::min(*row, *column), std::max(*row, *column)}
                                : Entry{field, *row, *column};
    }
  }
  return std::nullopt;
}

std::string Entries::hint(std::string_view name) const {
  const auto [array, rest, field] = split(name);
  std::vector<std::string> known;
  if (field != nullptr && field->extent == Extent::matrix) {
    const std::string start = std::string(field->name) + ':';
    const std::size_t colon = std::min(rest.rfind(':'), rest.size());
    const std::string row(trim(rest.substr(0, colon)));
    if (first_axis(field).find(row)) {
      variables_.list(start + row + ':', "", known);
    } else {
      first_axis(field).list(start, std::string(rest.substr(colon)), known);
    }
  } else if (name.find(':') == std::string_view::npos && variables_.find(name)) {
    known = {"q:" + std::string(name)};
  } else if (name.find(':') == std::string_view::npos && rows_.find(name)) {
    known = {"rhs:" + std::string(name)};
  } else {
    for (const StoredField& other : kStoredFields) {
      if (other.extent == Extent::one) {
        known.emplace_back(other.name);
      } else if (other.extent != Extent::matrix) {
        first_axis(&other).list(std::string(other.name) + ':', "", known);
      }
    }
    rows_.list("rhs:", "", known);
    known.emplace_back("name");
  }
  if (field != nullptr && is_conic(*field) && !cone_rows_.find("0")) {
    return "; the model has no cones";
  }
  return (named_ ? "" : "; the model has no names, so entries go by their index from 0") +
         suggestion(name, known);
}

std::string find_bad_value(const StoredBatch& batch, const Names& names, Index instance) {
  for (const StoredField& field : kStoredFields) {
    const bool may_be_infinite =
        field.extent == Extent::rows || field.name == "lb" || field.name == "ub" || field.name == "level";
    const std::span<const double> values = (batch.*field.array).instance(instance);
    const auto bad = std::ranges::find_if(
        values, [&](double value) { return may_be_infinite ? std::isnan(value) : !std::isfinite(value); });
    if (bad == values.end()) {
      continue;
    }
    std::string name(field.name);
    const auto& first = first_names(names, field);
    if (field.extent == Extent::matrix) {
      pattern_of(batch, field.name).for_each([&](Index row, Index column, Index position) {
        if (position == bad - values.begin()) {
          name += fmt::format(":{}:{}", name_or_index(first, row), name_or_index(names.variables, column));
        }
      });
    } else if (field.extent != Extent::one) {
      name += ':' + name_or_index(first, bad - values.begin());
    }
    return fmt::format("{} is {}", printable(name), format_number(*bad));
  }
  return "";
}

}  // namespace proxflock::io
