// The numbers in a table's cells, whose decimal mark is a point or a comma.
#pragma once

#include <optional>
#include <string_view>

namespace proxflock::io {

/// What a cell means under each decimal mark, the other mark then grouping the thousands.
struct Readings {
  std::optional<double> point, comma;
  bool grouped = false;  ///< The cell holds both marks, or one of them twice.

  /// As 1,234 is.
  [[nodiscard]] bool ambiguous() const { return point && comma && *point != *comma; }
};

/// Takes percentages, a typographic or trailing minus, an accountant's parentheses, and thousands set apart
/// by spaces or apostrophes.
[[nodiscard]] Readings read_cell(std::string_view cell);
/// Whether it is one under either mark.
[[nodiscard]] bool is_number(std::string_view cell);

}  // namespace proxflock::io
