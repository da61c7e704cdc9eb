// One QP that owns its data, as a file holds it.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "proxflock/options.hpp"
#include "proxflock/result.hpp"
#include "proxflock/views.hpp"

namespace proxflock {

/// A CSC matrix that owns its data.
struct SparseMatrix {
  Index rows = 0;
  Index columns = 0;
  std::vector<std::int32_t> column_starts{0};
  std::vector<std::int32_t> row_indices{};
  std::vector<double> values{};

  [[nodiscard]] Pattern pattern() const { return csc_pattern(rows, columns, column_starts, row_indices); }
};

[[nodiscard]] inline Matrix shared(const SparseMatrix& matrix) {
  return shared(matrix.pattern(), matrix.values);
}

/// P, q and c are in the problem's own sense: with `maximize`, P is negative semidefinite.
struct Problem {
  SparseMatrix P{};
  std::vector<double> q{};
  SparseMatrix A{};
  std::vector<double> l{}, u{}, lb{}, ub{};
  double c = 0;
  bool maximize = false;
  std::string name{};
  std::vector<std::string> row_names{};       ///< Empty, or one for each row.
  std::vector<std::string> variable_names{};  ///< Empty, or one for each variable.
  SparseMatrix G{};
  std::vector<double> h{};
  std::vector<std::int32_t> cones{};
};

/// Solves QPs of any patterns, batching those that match, and returns their results in order. An objective
/// is in its problem's own sense.
[[nodiscard]] std::vector<Result> solve_many(std::span<const Problem> problems, const Options& options = {});

}  // namespace proxflock
