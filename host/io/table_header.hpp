// Finds a table's delimiter and its header, among the titles and notes that may surround it.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "host/io/records.hpp"
#include "host/io/table.hpp"

namespace proxflock::io {

struct Header {
  std::vector<std::string> cells;  ///< All are empty where the table starts with its first row of numbers.
  Index line = 0;
  Records body;  ///< Its next record is the first row.

  [[nodiscard]] bool absent() const { return cells.back().empty(); }
};

/// The header is the row that names the most columns. Where none names any, or any header will do, the
/// shape of the numbers decides. Throws FileError where the first row could be either a header or data.
[[nodiscard]] Header find_header(std::string_view text, std::string_view file, const TableOptions& options);

}  // namespace proxflock::io
