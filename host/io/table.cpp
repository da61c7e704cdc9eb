#include "host/io/table.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <utility>

#include "host/io/cell_number.hpp"
#include "host/io/table_header.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock::io {
namespace {

constexpr Index kUnnamed = -1;
constexpr Index kLabels = -2;
constexpr Index kRowNumbers = -3;
constexpr Index kNotes = -4;

/// Whether a cell is empty, or how programs write a number that they lack.
bool is_missing(const std::string& cell) {
  constexpr std::array<std::string_view, 8> kMarks{"", "-", "nan", "na", "n/a", "#n/a", "null", "none"};
  return std::ranges::count(kMarks, lower_case(cell)) > 0;
}

/// Whether it is no number, and no number with a unit or a currency either.
bool is_word(const std::string& cell) {
  const char first = lower_case(cell).front();
  return !is_number(cell) &&
         ((first >= 'a' && first <= 'z') || cell.find_first_of("0123456789") == std::string::npos);
}

class TableReader {
 public:
  TableReader(Header header, std::string_view file, const TableOptions& options)
      : header_(std::move(header)), file_(file), options_(options) {}

  Table read() {
    read_header();
    for (Records row = header_.body; next_row(row);) {
      survey(row);
    }
    if (table_.rows == 0) {
      fail(file_, header_.line, "the table has no rows below its header");
    }
    require_memory(
        static_cast<double>(table_.rows) * static_cast<double>(table_.columns.size()) * sizeof(double),
        located(file_, 0, "the table"));
    table_.values.assign(table_.rows * table_.columns.size(), std::numeric_limits<double>::quiet_NaN());
    Index done = 0;
    for (Records row = header_.body; next_row(row);) {
      read_row(row, done++);
    }
    drop_totals();
    if (table_.indexed && std::ranges::count(table_.labels, "") == table_.rows) {
      table_.labels.clear();  // It was an empty column.
    }
    return std::move(table_);
  }

 private:
  void warn(Index line, const std::string& message) const { io::warn(options_.warn, file_, line, message); }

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

  /// Which columns have words and nothing else, among those whose header does not give their role.
  [[nodiscard]] std::vector<bool> columns_of_words() const {
    std::vector<bool> words(header_.cells.size());
    std::vector<std::size_t> open;
    for (std::size_t at = 0; at < words.size(); ++at) {
      if (const std::string& cell = header_.cells[at]; !cell.empty() && !is_label(cell) && !is_known(cell)) {
        open.push_back(at);
      }
    }
    for (Records row = header_.body; !open.empty() && next_row(row);) {
      std::erase_if(open, [&](std::size_t at) {
        if (at >= row.cells().size() || is_missing(row.cells()[at])) {
          return false;
        }
        words[at] = is_word(row.cells()[at]);
        return !words[at];
      });
    }
    return words;
  }

  [[nodiscard]] bool is_known(const std::string& cell) const {
    return options_.is_column && !cell.empty() && options_.is_column(cell);
  }

  Index role_of(const std::string& cell, bool words) {
    if (header_.absent() || is_known(cell)) {
      return std::ssize(table_.columns);
    }
    if (cell.empty() || (roles_.empty() && cell == "Unnamed: 0")) {  // What pandas makes of an empty one.
      return kUnnamed;
    }
    if (is_label(cell) && std::ranges::count(roles_, kLabels) > 0) {
      fail(file_, header_.line,
           joined("the column ", quote(cell), " names the rows a second time; keep one"));
    }
    if (is_label(cell) || (words && std::ranges::count(roles_, kUnnamed) == std::ssize(roles_) &&
                           std::ranges::none_of(header_.cells, is_label))) {
      return kLabels;
    }
    if (words) {
      warn(header_.line, joined("the column ", quote(cell), " holds no number, and is left out"));
      return kNotes;
    }
    if (options_.is_column) {
      const std::string hint = options_.hint(cell);
      fail(file_, header_.line,
           joined("unknown column ", quote(cell),
                  hint.empty() ? "; a header names an entry of the model, or is \"name\"" : hint));
    }
    return std::ssize(table_.columns);
  }

  void read_header() {
    table_.header_line = header_.line;
    const std::vector<bool> words = columns_of_words();
    for (const std::string& cell : header_.cells) {
      roles_.push_back(role_of(cell, words[roles_.size()]));
      if (roles_.back() >= 0) {
        table_.columns.push_back(cell);
      }
    }
    has_labels_ = std::ranges::count(roles_, kLabels) > 0;
    if (roles_[0] == kUnnamed) {  // As pandas and R write their index.
      roles_[0] = has_labels_ ? kRowNumbers : kLabels;
      table_.indexed = !std::exchange(has_labels_, true);
    }
  }

  /// Passes over repeated headers.
  bool next_row(Records& row) const {
    while (row.next()) {
      if (row.unclosed()) {
        fail(file_, row.line(), "a quote is never closed");
      }
      if (row.cells() != header_.cells) {
        return true;
      }
    }
    return false;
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
      const bool counts = role == kRowNumbers && cell.find_first_not_of("0123456789") == std::string::npos;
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
        table_.values[(index * table_.columns.size()) + roles_[at]] = number(row, at);
      }
    }
  }

  /// What a cell that is no number may be, where it is in the first row.
  [[nodiscard]] std::string_view advice(const Records& row, std::size_t at) const {
    if (row.line() != table_.lines.front()) {
      return "";
    }
    if (std::ranges::none_of(row.cells(), is_number)) {
      return "; a table has one row of headers, so remove any of units or groups";
    }
    return at == 0 && !has_labels_ && !options_.is_column ? "; a column of names is headed \"name\"" : "";
  }

  double number(const Records& row, std::size_t at) {
    const std::string& cell = row.cells()[at];
    const Readings readings = read_cell(cell);
    const Decimal decimal = options_.decimal == Decimal::automatic && readings.ambiguous()
                                ? infer(cell, row.line())
                                : options_.decimal;
    const bool comma = decimal == Decimal::comma || (decimal == Decimal::automatic && !readings.point);
    const std::optional<double> value = comma ? readings.comma : readings.point;
    if (!value) {
      fail(file_, row.line(),
           joined("column ", header_.absent() ? std::to_string(at + 1) : quote(header_.cells[at]),
                  ": expected a number or an empty cell, got ", quote(cell), advice(row, at)));
    }
    return *value;
  }

  /// The decimal mark of a cell such as 1,234, from the rest of the table.
  Decimal infer(const std::string& cell, Index line) {
    const bool has_point = cell.find('.') != std::string::npos;
    const bool semicolons = header_.body.delimiter() == ';' && roles_.size() > 1;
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

  Header header_;
  std::string_view file_;
  const TableOptions& options_;
  Table table_;
  std::vector<Index> roles_;  ///< For each header cell: its column of numbers, or one of the four above.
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
