// Tables of numbers, as spreadsheets save them.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "proxflock/io.hpp"

namespace proxflock::io {

/// The decimal mark of a table's numbers.
enum class Decimal : std::uint8_t { automatic, point, comma };

struct TableOptions {
  /// Whether a header cell names a column of numbers. The header is the row with the most such cells.
  std::function<bool(const std::string& header)> is_column;
  /// The end of the message about a header that is not one: a reason, or a `suggestion`.
  std::function<std::string(const std::string& header)> hint;
  Decimal decimal = Decimal::automatic;
  WarningHandler warn{};
};

struct Table {
  std::vector<std::string> columns;  ///< The headers, trimmed, without that of the labels.
  Index header_line = 0;
  Index rows = 0;
  std::vector<double> values;       ///< Row by row. An empty cell is NaN.
  std::vector<std::string> labels;  ///< From a column "name", "scenario", "id" or "label"; otherwise empty.
  bool indexed = false;             ///< The labels are from a first column without a header.
  std::vector<Index> lines;         ///< Where each row starts.

  [[nodiscard]] double at(Index row, Index column) const {
    return values[(row * std::ssize(columns)) + column];
  }
};

/// Whether a header cell is one of those that name the rows.
[[nodiscard]] bool is_label(const std::string& header);

/// Takes commas, semicolons or tabs, quotes, decimal commas, any common encoding, titles above the header,
/// and empty rows and columns. Throws FileError with the line of anything else, and for a table with no rows.
[[nodiscard]] Table parse_table(std::string_view bytes, std::string_view file, const TableOptions& options);
/// It is not in the core library.
[[nodiscard]] Table read_table(const std::string& path, const TableOptions& options);

}  // namespace proxflock::io
