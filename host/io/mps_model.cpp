#include <algorithm>
#include <cmath>
#include <numeric>
#include <tuple>
#include <utility>

#include "host/io/mps.hpp"
#include "host/io/text.hpp"
#include "kernels/core/real.hpp"

namespace proxflock::io {
namespace {

using kernels::kInfinity;
using kernels::kNoBound;

/// Mirror images in a symmetric matrix may differ by the rounding of a 12-character field.
constexpr double kSymmetryTolerance = 1e-9;

double as_bound(double value) {
  return std::abs(value) >= kNoBound ? std::copysign(kInfinity, value) : value;
}

template <class Entry>
void sort_by_column(std::vector<Entry>& entries) {
  std::ranges::sort(entries, {},
                    [](const Entry& entry) { return std::tie(entry.column, entry.row, entry.line); });
}

template <class Entry>
bool same_place(const Entry& first, const Entry& second) {
  return first.row == second.row && first.column == second.column;
}

SparseMatrix empty_matrix(std::size_t rows, std::size_t columns) {
  return {.rows = static_cast<Index>(rows),
          .columns = static_cast<Index>(columns),
          .column_starts = std::vector<std::int32_t>(columns + 1)};
}

/// Entries come in the order of their columns; `close` then turns the counts into offsets.
void append(SparseMatrix& matrix, std::int32_t row, std::int32_t column, double value) {
  ++matrix.column_starts[column + 1];
  matrix.row_indices.push_back(row);
  matrix.values.push_back(value);
}

void close(SparseMatrix& matrix) {
  std::partial_sum(matrix.column_starts.begin(), matrix.column_starts.end(), matrix.column_starts.begin());
}

}  // namespace

void MpsModel::fail(const std::string& message) const { io::fail(file_, line, message); }

void MpsModel::warn(const std::string& message) { result_.warnings.push_back(located(file_, line, message)); }

double MpsModel::number(std::string_view text) const {
  const auto value = parse_number(text);
  if (!value) {
    const bool comma = text.find(',') != std::string_view::npos;
    fail("expected a number, got " + quote(text) +
         (comma ? "; MPS numbers have a decimal point and no commas" : ""));
  }
  return *value;
}

double MpsModel::finite_number(std::string_view text) const {
  const double value = number(text);
  if (std::isinf(value)) {
    fail("expected a finite number, got " + quote(text));
  }
  return value;
}

std::int32_t MpsModel::row_index(std::string_view name) const {
  const auto found = row_indices_.find(name);
  if (found == row_indices_.end()) {
    fail("row " + quote(name) + " is not in ROWS");
  }
  return found->second;
}

void MpsModel::check_room(Index count, const char* what) const {
  if (count >= kMaxFileDimension) {
    fail(joined("the problem is past the limit of ", kMaxFileDimension, " ", what));
  }
}

void MpsModel::set_name(std::string_view name) { result_.problem.name = to_utf8(name); }

void MpsModel::set_sense(std::string_view sense) {
  sense_given_ = true;
  const std::string word = lower_case(sense);
  result_.problem.maximize = word == "max" || word == "maximize" || word == "maximise";
  if (!result_.problem.maximize && word != "min" && word != "minimize" && word != "minimise") {
    fail("OBJSENSE: expected MIN or MAX, got " + quote(sense));
  }
}

void MpsModel::set_objective(std::string_view row) {
  objective_ = row;
  objective_line_ = line;
}

void MpsModel::add_row(std::string_view type, std::string_view name) {
  const std::string letter = lower_case(type);
  if (letter != "n" && letter != "e" && letter != "l" && letter != "g") {
    fail("expected the row type N, E, L or G, got " + quote(type));
  }
  if (letter != "n") {
    check_room(constraints_, "rows");
  }
  if (!row_indices_.emplace(name, static_cast<std::int32_t>(rows_.size())).second) {
    fail("row " + quote(name) + " is defined twice");
  }
  rows_.push_back({.name = name, .type = letter[0], .index = letter == "n" ? -1 : constraints_++});
  if (letter == "n" && objective_.empty()) {
    set_objective(name);
  }
}

std::int32_t MpsModel::declare_column(std::string_view name, Index undeclared_line) {
  const auto [place, added] = column_indices_.try_emplace(name, static_cast<std::int32_t>(columns_.size()));
  if (added) {
    check_room(std::ssize(columns_), "variables");
    columns_.push_back({.name = name, .undeclared_line = undeclared_line});
  }
  return place->second;
}

void MpsModel::add_entry(std::string_view column, std::string_view row, std::string_view value) {
  linear_.push_back({.row = row_index(row),
                     .column = declare_column(column, 0),
                     .value = finite_number(value),
                     .line = line});
}

void MpsModel::set_once(std::optional<double>& slot, double value, std::string_view row,
                        const char* what) const {
  if (slot && *slot != value) {
    fail("row " + quote(row) + " already has the " + what + " " + format_number(*slot));
  }
  slot = value;
}

void MpsModel::set_rhs(std::string_view row, std::string_view value) {
  Row& target = rows_[row_index(row)];
  set_once(target.rhs, is_objective(row) ? finite_number(value) : as_bound(number(value)), row,
           "right-hand side");
}

void MpsModel::set_range(std::string_view row, std::string_view value) {
  Row& target = rows_[row_index(row)];
  set_once(target.range, as_bound(number(value)), row, "range");
}

void MpsModel::set_bound(std::string_view type, std::string_view column, std::string_view value) {
  Column& target = columns_[declare_column(column, line)];
  target.bounded = true;
  if (type == "lo" || type == "fx") {
    target.lower = as_bound(number(value));
  }
  if (type == "up" || type == "fx") {
    target.upper = as_bound(number(value));
    target.upper_line = line;
  }
  if (type == "mi" || type == "fr") {
    target.lower = -kInfinity;
  }
  if (type == "pl" || type == "fr") {
    target.upper = kInfinity;
  }
}

void MpsModel::add_quadratic(std::string_view first, std::string_view second, std::string_view value,
                             bool both_triangles) {
  const std::int32_t row = declare_column(first, line);
  const std::int32_t column = declare_column(second, line);
  columns_[row].quadratic = columns_[column].quadratic = true;
  columns_[row].squared = columns_[row].squared || row == column;
  quadratic_.push_back({.row = std::min(row, column),
                        .column = std::max(row, column),
                        .value = finite_number(value),
                        .line = line,
                        .below_diagonal = row > column,
                        .needs_mirror = both_triangles && row != column});
}

void MpsModel::finish_rows() {
  Problem& problem = result_.problem;
  for (const Row& row : rows_) {
    const double rhs = row.rhs.value_or(0.0);
    if (row.type == 'n') {
      problem.c = is_objective(row.name) ? 0.0 - rhs : problem.c;
      continue;
    }
    const double range = row.range.value_or(row.type == 'e' ? 0.0 : kInfinity);
    Side side = row.type == 'l' || (row.type == 'e' && range < 0) ? Side::upper : Side::lower;
    side = row.type == 'e' && range == 0 ? Side::both : side;
    const double width = side == Side::upper ? -std::abs(range) : std::abs(range);
    const double other = std::isinf(width) ? width : rhs + width;
    problem.l.push_back(side == Side::upper ? other : rhs);
    problem.u.push_back(side == Side::upper ? rhs : other);
    problem.row_names.push_back(to_utf8(row.name));
    result_.sides.push_back(side);
  }
}

/// Writers leave a variable with quadratic terms alone out of COLUMNS, and with the default bounds out of
/// BOUNDS too. A convex cost has its square, which a misspelt name seldom has.
void MpsModel::check_undeclared_columns() {
  bool warned = false;
  for (const Column& column : columns_) {
    if (column.undeclared_line == 0 || (column.bounded && column.quadratic)) {
      continue;
    }
    line = column.undeclared_line;
    if (!column.squared) {
      fail("column " + quote(column.name) + " is not in COLUMNS");
    }
    if (!std::exchange(warned, true)) {
      warn("column " + quote(column.name) +
           " is not in COLUMNS; every such column is taken as a variable from 0 to infinity");
    }
  }
}

void MpsModel::finish_columns() {
  Problem& problem = result_.problem;
  Index freed = 0;
  for (const Column& column : columns_) {
    const double upper = column.upper.value_or(kInfinity);
    if (upper < 0 && !column.lower && freed++ == 0) {
      line = column.upper_line;
      warn("column " + quote(column.name) +
           " has a negative upper bound and no lower one; every such column is taken as unbounded below");
    }
    problem.lb.push_back(column.lower.value_or(upper < 0 ? -kInfinity : 0.0));
    problem.ub.push_back(upper);
    problem.variable_names.push_back(to_utf8(column.name));
  }
}

void MpsModel::finish_linear() {
  Problem& problem = result_.problem;
  problem.q.resize(columns_.size());
  problem.A = empty_matrix(constraints_, columns_.size());
  sort_by_column(linear_);
  for (std::size_t at = 0; at < linear_.size(); ++at) {
    const Entry& entry = linear_[at];
    const Row& row = rows_[entry.row];
    if (at > 0 && same_place(entry, linear_[at - 1])) {
      line = entry.line;
      fail("column " + quote(columns_[entry.column].name) + " already has an entry in row " +
           quote(row.name) + ", on line " + std::to_string(linear_[at - 1].line));
    }
    if (row.index >= 0) {
      append(problem.A, row.index, entry.column, entry.value);
    } else if (is_objective(row.name)) {
      problem.q[entry.column] = entry.value;
    }
  }
  close(problem.A);
}

void MpsModel::finish_quadratic() {
  SparseMatrix& P = result_.problem.P;
  P = empty_matrix(columns_.size(), columns_.size());
  sort_by_column(quadratic_);
  for (auto entry = quadratic_.begin(); entry != quadratic_.end();) {
    const auto end =
        std::find_if(entry, quadratic_.end(), [&](const Entry& next) { return !same_place(*entry, next); });
    const Entry& last = *(end - 1);
    const auto refuse = [&](const std::string& reason) {
      line = last.line;
      fail("the quadratic entry of " + quote(columns_[last.row].name) + " and " +
           quote(columns_[last.column].name) + reason);
    };
    const auto copies = end - entry;
    if (copies > 2 || (copies == 2 && entry->below_diagonal == last.below_diagonal)) {
      refuse(" is already on line " + std::to_string(entry->line));
    }
    if (copies == 1 && last.needs_mirror && last.value != 0) {
      refuse(" has no mirror image; QMATRIX lists both triangles, and QUADOBJ one");
    }
    if (std::abs(entry->value - last.value) > kSymmetryTolerance * std::abs(last.value)) {
      refuse(" differs from its mirror image on line " + std::to_string(entry->line));
    }
    append(P, last.row, last.column, std::midpoint(entry->value, last.value));
    entry = end;
  }
  close(P);
}

MpsFile MpsModel::finish() {
  if (columns_.empty()) {
    fail("the problem has no variables: COLUMNS is missing or empty");
  }
  if (!objective_.empty() && (!has_row(objective_) || rows_[row_index(objective_)].type != 'n')) {
    line = objective_line_;
    fail("OBJNAME: " + quote(objective_) + " is not a row of type N");
  }
  if (maximum_line_ > 0 && !sense_given_) {
    line = maximum_line_;
    result_.problem.maximize = true;
    warn("the cost is maximised, as this comment says; OBJSENSE MAX would tell other solvers too");
  }
  check_undeclared_columns();
  finish_rows();
  finish_columns();
  finish_linear();
  finish_quadratic();
  return std::move(result_);
}

}  // namespace proxflock::io
