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
  /// Whether a header cell names a column of numbers. Without it any header does, and a table needs none.
  std::function<bool(const std::string& header)> is_column{};
  /// The end of the message about a header that is not one: a reason, or a `suggestion`.
  std::function<std::string(const std::string& header)> hint{};
  Decimal decimal = Decimal::automatic;
  WarningHandler warn{};
};

struct Table {
  std::vector<std::string> columns;  ///< The headers of the numbers, trimmed. Each is empty without a header.
  Index header_line = 0;
  Index rows = 0;
  std::vector<double> values;       ///< Row by row. An empty cell is NaN.
  std::vector<std::string> labels;  ///< The rows' names, where a column has them; otherwise empty.
  bool indexed = false;             ///< The labels are from a first column without a header.
  std::vector<Index> lines;         ///< Where each row starts.

  [[nodiscard]] double at(Index row, Index column) const {
    return values[(row * std::ssize(columns)) + column];
  }
};

/// Whether a header cell is one of those that name the rows.
[[nodiscard]] bool is_label(const std::string& header);

/// Takes any common delimiter and encoding, quotes, decimal commas, titles above the header, columns of
/// notes, and empty rows and columns. Throws FileError with the line of anything else, and where there is no
/// row.
[[nodiscard]] Table parse_table(std::string_view bytes, std::string_view file, const TableOptions& options);
/// It is not in the core library.
[[nodiscard]] Table read_table(const std::string& path, const TableOptions& options);

}  // namespace proxflock::io
