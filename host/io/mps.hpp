// The MPS reader. mps.cpp splits lines into fields, and `MpsModel` gives the fields their meaning.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "proxflock/io.hpp"

namespace proxflock::io {

/// Which of a row's bounds is its right-hand side. A range sets the other.
enum class Side : std::uint8_t { lower, upper, both };

struct MpsFile {
  Problem problem;
  std::vector<Side> sides;  ///< One for each row.
  std::vector<std::string> warnings;
};

[[nodiscard]] MpsFile parse_mps_file(std::string_view bytes, std::string_view file);

/// Collects the records of a file, whose text must outlive it. A method that is handed a bad record throws a
/// FileError at `line`.
class MpsModel {
 public:
  explicit MpsModel(std::string_view file) : file_(file) {}

  Index line = 0;

  [[noreturn]] void fail(const std::string& message) const;
  void warn(const std::string& message);

  void set_name(std::string_view name);
  void set_sense(std::string_view sense);
  /// A comment asks for a maximum, which counts unless `set_sense` is called.
  void suggest_maximum() { maximum_line_ = line; }
  void set_objective(std::string_view row);
  void add_row(std::string_view type, std::string_view name);
  void add_entry(std::string_view column, std::string_view row, std::string_view value);
  void set_rhs(std::string_view row, std::string_view value);
  void set_range(std::string_view row, std::string_view value);
  /// `type` is in lower case.
  void set_bound(std::string_view type, std::string_view column, std::string_view value);
  /// `both_triangles` demands the mirror image of each entry, as QMATRIX does.
  void add_quadratic(std::string_view first, std::string_view second, std::string_view value,
                     bool both_triangles);

  [[nodiscard]] bool has_row(std::string_view name) const { return row_indices_.contains(name); }
  [[nodiscard]] bool has_column(std::string_view name) const { return column_indices_.contains(name); }
  [[nodiscard]] bool is_objective(std::string_view name) const { return name == objective_; }

  [[nodiscard]] MpsFile finish();

 private:
  struct Row {
    std::string_view name;
    char type = 'n';
    std::int32_t index = -1;  ///< Among the constraints; free rows have none.
    std::optional<double> rhs{}, range{};
  };
  struct Column {
    std::string_view name;
    std::optional<double> lower{}, upper{};
    Index upper_line = 0;
    Index undeclared_line = 0;  ///< Where it first appears, unless that is in COLUMNS.
    bool bounded = false;
    bool quadratic = false;
    bool squared = false;
  };
  struct Entry {
    std::int32_t row = 0;
    std::int32_t column = 0;
    double value = 0;
    Index line = 0;
    bool below_diagonal = false;  ///< Quadratic entries: given as (column, row).
    bool needs_mirror = false;
  };

  [[nodiscard]] double number(std::string_view text) const;
  [[nodiscard]] double finite_number(std::string_view text) const;
  [[nodiscard]] std::int32_t row_index(std::string_view name) const;
  std::int32_t declare_column(std::string_view name, Index undeclared_line);
  void check_room(Index count, const char* what) const;
  void set_once(std::optional<double>& slot, double value, std::string_view row, const char* what) const;
  void check_undeclared_columns();
  void finish_rows();
  void finish_columns();
  void finish_linear();
  void finish_quadratic();

  std::string_view file_;
  std::string_view objective_;
  Index objective_line_ = 0;
  Index maximum_line_ = 0;
  bool sense_given_ = false;
  std::vector<Row> rows_;
  std::vector<Column> columns_;
  std::unordered_map<std::string_view, std::int32_t> row_indices_, column_indices_;
  std::int32_t constraints_ = 0;
  std::vector<Entry> linear_, quadratic_;
  MpsFile result_;
};

}  // namespace proxflock::io
