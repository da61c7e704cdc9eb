#include "host/io/table.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <tuple>

#include "host/io/cell_number.hpp"
#include "host/io/records.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock::io {
namespace {

/// The records above the header: far more than any title takes.
constexpr int kMaxTitleRows = 100;
constexpr Index kUnnamed = -1;
constexpr Index kLabels = -2;
constexpr Index kRowNumbers = -3;

bool is_number(const std::string& cell) {
  const Readings readings = read_cell(cell);
  return readings.point || readings.comma;
}

/// Finds the delimiter and the header together. Where no column is known, it takes the widest row of words
/// that is followed by numbers, so that the message can name its cells.
Records find_header(std::string_view text, std::string_view file, const TableOptions& options) {
  std::optional<Records> best;
  std::tuple<Index, bool, bool, Index> best_score{-1, false, false, 0};
  for (const char delimiter : {';', '\t', ',', '|'}) {
    Records records(text, delimiter);
    bool more = records.next();
    for (int row = 0; more && row <= kMaxTitleRows; ++row) {
      const Records header = records;
      more = records.next();
      const auto& cells = header.cells();
      const std::tuple score{std::ranges::count_if(cells, options.is_column),
                             std::ranges::none_of(cells, is_number),
                             more && std::ranges::any_of(records.cells(), is_number), std::ssize(cells)};
      // Of two rows that name equally many columns, the later is a repeated header.
      if (std::get<0>(score) > 0 ? std::get<0>(score) > std::get<0>(best_score) : score > best_score) {
        best = header;
        best_score = score;
      }
    }
  }
  if (!best) {
    fail(file, 0, "the table is empty");
  }
  return *best;
}

class TableReader {
 public:
  TableReader(Records header, std::string_view file, const TableOptions& options)
      : header_(std::move(header)), file_(file), options_(options) {}

  Table read() {
    read_header();
    for_each_row([&](const Records& row) { survey(row); });
    if (table_.rows == 0) {
      fail(file_, header_.line(), "the table has no rows below its header");
    }
    require_memory(
        static_cast<double>(table_.rows) * static_cast<double>(table_.columns.size()) * sizeof(double),
        located(file_, 0, "the table"));
    table_.values.assign(table_.rows * table_.columns.size(), std::numeric_limits<double>::quiet_NaN());
    Index done = 0;
    for_each_row([&](const Records& row) { read_row(row, done++); });
    drop_totals();
    return std::move(table_);
  }

 private:
  void warn(Index line, const std::string& message) const {
    if (options_.warn) {
      options_.warn(located(file_, line, message));
    }
  }

  /// A last row that is called a total, and is one, is no scenario.
  void drop_totals() {
    constexpr double kRounding = 1e-6;
    const std::string label = has_labels_ && table_.rows > 2 ? lower_case(table_.labels.back()) : "";
    bool totals = label.starts_with("total") || label == "sum" || label == "grand total";
    bool any = false;
    for (Index column = 0; totals && column < std::ssize(table_.columns); ++column) {
      double sum = 0;
      for (Index row = 0; row + 1 < table_.rows; ++row) {
        sum += std::isnan(table_.at(row, column)) ? 0 : table_.at(row, column);
      }
      const double last = table_.at(table_.rows - 1, column);
      totals = std::isnan(last) || std::abs(last - sum) <= kRounding * std::abs(sum);
      any = any || !std::isnan(last);
    }
    if (totals && any) {
      warn(table_.lines.back(),
           joined("the row ", quote(table_.labels.back()), " holds the columns' sums, and is left out"));
      table_.labels.pop_back();
      table_.lines.pop_back();
      table_.values.resize(--table_.rows * table_.columns.size());
    }
  }

  void read_header() {
    table_.header_line = header_.line();
    for (const std::string& cell : header_.cells()) {
      if (!cell.empty() && options_.is_column(cell)) {
        roles_.push_back(std::ssize(table_.columns));
        table_.columns.push_back(cell);
      } else if (is_label(cell) && !has_labels_) {
        roles_.push_back(kLabels);
        has_labels_ = true;
      } else if (cell.empty()) {
        roles_.push_back(kUnnamed);
      } else if (is_label(cell)) {
        fail(file_, header_.line(),
             joined("the column ", quote(cell), " names the rows a second time; keep one"));
      } else {
        fail(file_, header_.line(), joined("unknown column ", quote(cell), options_.hint(cell)));
      }
    }
    if (roles_[0] == kUnnamed && !has_labels_) {  // As pandas writes its index.
      roles_[0] = kLabels;
      has_labels_ = table_.indexed = true;
    } else if (roles_[0] == kUnnamed) {
      roles_[0] = kRowNumbers;
    }
  }

  void for_each_row(const std::function<void(const Records&)>& visit) const {
    for (Records row = header_; row.next();) {
      if (row.unclosed()) {
        fail(file_, row.line(), "a quote is never closed");
      }
      if (row.cells() != header_.cells()) {
        visit(row);
      }
    }
  }

  /// Counts a row, and notes what its numbers show of the decimal mark.
  void survey(const Records& row) {
    ++table_.rows;
    table_.lines.push_back(row.line());
    if (!row.delimited() && roles_[0] == kLabels) {
      warn(row.line(), quote(row.cells()[0]) + " is taken as the name of a row whose cells are all empty");
    }
    for (std::size_t at = 0; at < row.cells().size(); ++at) {
      const std::string& cell = row.cells()[at];
      const Index role = at < roles_.size() ? roles_[at] : kUnnamed;
      const bool counts = role == kRowNumbers && cell == std::to_string(table_.rows - 1);
      if ((role == kUnnamed || role == kRowNumbers) && !cell.empty() && !counts) {
        fail(file_, row.line(),
             joined("cell ", at + 1, ", ", quote(cell), ", has no header",
                    row.delimiter() == ','
                        ? "; a number with a comma needs quotes, or semicolons between the cells"
                        : ""));
      }
      if (role >= 0 && cell.find_first_of(".,") != std::string::npos) {
        const Readings readings = read_cell(cell);
        seen_point_ = seen_point_ || (readings.point && !readings.comma);
        seen_comma_ = seen_comma_ || (readings.comma && !readings.point);
        seen_grouping_ = seen_grouping_ || readings.grouped;
      }
    }
  }

  void read_row(const Records& row, Index index) {
    table_.labels.resize(has_labels_ ? index + 1 : 0);
    for (std::size_t at = 0; at < row.cells().size(); ++at) {
      const std::string& cell = row.cells()[at];
      if (roles_[at] == kLabels) {
        table_.labels.back() = cell;
      } else if (roles_[at] >= 0 && !cell.empty()) {
        table_.values[(index * table_.columns.size()) + roles_[at]] =
            number(cell, row.line(), header_.cells()[at]);
      }
    }
  }

  double number(const std::string& cell, Index line, const std::string& column) {
    const Readings readings = read_cell(cell);
    const Decimal decimal =
        options_.decimal == Decimal::automatic && readings.ambiguous() ? infer(cell, line) : options_.decimal;
    const bool comma = decimal == Decimal::comma || (decimal == Decimal::automatic && !readings.point);
    const std::optional<double> value = comma ? readings.comma : readings.point;
    if (!value) {
      fail(file_, line,
           joined("column ", quote(column), ": expected a number or an empty cell, got ", quote(cell)));
    }
    return *value;
  }

  /// The decimal mark of a cell such as 1,234, from the rest of the table.
  Decimal infer(const std::string& cell, Index line) {
    const bool has_point = cell.find('.') != std::string::npos;
    const bool semicolons = header_.delimiter() == ';' && roles_.size() > 1;
    const std::string choice = "; say which mark is the decimal one with --decimal point or --decimal comma";
    if (seen_point_ != seen_comma_ && (seen_grouping_ || has_point == seen_point_)) {
      return seen_point_ ? Decimal::point : Decimal::comma;
    }
    if (seen_point_ || seen_comma_ || (!has_point && !semicolons)) {
      fail(file_, line, joined(quote(cell), " may be a fraction or a number of thousands", choice));
    }
    if (has_point && semicolons && !warned_) {
      warn(line, joined(quote(cell), " is read with a decimal point", choice));
      warned_ = true;
    }
    return has_point ? Decimal::point : Decimal::comma;
  }

  Records header_;
  std::string_view file_;
  const TableOptions& options_;
  Table table_;
  std::vector<Index> roles_;  ///< For each header cell: its column of numbers, or one of the three above.
  bool has_labels_ = false;
  bool seen_point_ = false;
  bool seen_comma_ = false;
  bool seen_grouping_ = false;
  bool warned_ = false;
};

}  // namespace

bool is_label(const std::string& header) {
  const std::string word = lower_case(header);
  return word == "name" || word == "scenario" || word == "id" || word == "label";
}

Table parse_table(std::string_view bytes, std::string_view file, const TableOptions& options) {
  std::string storage;
  const std::string text = to_utf8(decode(bytes, file, storage));
  return TableReader(find_header(text, file, options), file, options).read();
}

}  // namespace proxflock::io
