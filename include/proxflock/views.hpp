// Non-owning views of a batch of QPs:
//
//     minimise 1/2 x'Px + q'x + c   subject to   l <= Ax <= u,   lb <= x <= ub,   Gx + h in K
//
// K is a product of second-order cones {s : s[0] >= |s[1:]|}.
#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "proxflock/status.hpp"

namespace proxflock {

using Index = std::int64_t;

/// The `count` of an array that every instance shares.
inline constexpr Index kShared = -1;

/// Where an array's values lie. Patterns and affine maps are always on the host.
enum class Memory : std::uint8_t { host, device };

enum class Layout : std::uint8_t { csc, row_major, column_major };

/// Which entries of a matrix are stored, and in what order. A CSC pattern may hold duplicates, which are
/// summed, and unsorted indices.
struct Pattern {
  Index rows = 0;
  Index columns = 0;
  Layout layout = Layout::csc;
  std::span<const std::int32_t> column_starts{};  ///< CSC alone: columns + 1 offsets.
  std::span<const std::int32_t> row_indices{};    ///< CSC alone: one for each stored entry.

  /// The number of stored entries.
  [[nodiscard]] Index size() const {
    return layout == Layout::csc ? static_cast<Index>(row_indices.size()) : rows * columns;
  }
};

/// The matrix F of an array that is `base + F * theta[i]` in instance i.
struct Slope {
  Pattern pattern{};  ///< A row for each entry of the array, and a column for each parameter.
  std::span<const double> values{};
};

/// A vector, or a matrix's stored values. Make one with `shared`, `batched`, `constant` or `affine`.
struct Array {
  const double* data = nullptr;  ///< Instance i starts at data + i * length.
  Index length = 0;              ///< Entries in one instance.
  Index count = kShared;         ///< Instances, or kShared.
  Memory memory = Memory::host;
  std::optional<double> constant{};  ///< One value for every entry of every instance, in place of `data`.
  std::optional<Slope> slope{};      ///< Makes the shared `data` the base of an affine map.
  bool given = false;                ///< False for an omitted array.
  /// The machine epsilon of the type that the values came in, such as FLT_EPSILON; zero for doubles.
  double precision = 0;
  /// A Solver does not copy these host values. They must last, unchanged, until an update gives the array
  /// again.
  bool borrowed = false;
};

struct Matrix {
  Pattern pattern{};
  Array values{};
};

/// A batch of QPs on one pattern. Only `q` is required; an omitted bound is no bound.
struct Batch {
  Matrix P{};  ///< Symmetric, or the upper triangle alone in the whole batch. Omit it for an LP.
  Array q{};
  Matrix A{};
  Array l{};
  Array u{};
  Array lb{};
  Array ub{};
  Array c{};               ///< The cost's constant: one entry.
  Array l1{};              ///< Adds sum(l1 * |x - l1_center|).
  Array l1_center{};       ///< Zero where omitted.
  Array soft_linear{};     ///< A row's violation v costs soft_linear * v + soft_quadratic * v^2 / 2.
  Array soft_quadratic{};  ///< Where only one of the two is given the other is zero. Infinity is hard.
  Array level{};           ///< One entry: PVM's hint at the optimum, or the cost cap of `find_feasible`.
  Array theta{};           ///< The parameters of the affine arrays.
  Matrix G{};              ///< The cones' rows, one cone after another.
  Array h{};               ///< Zero where omitted.
  /// The cones' sizes. They belong to the pattern, and lie on the host.
  std::span<const std::int32_t> cones{};
};

/// A warm start. Without `y` and `z` the multipliers are estimated; a non-finite x means a cold start.
struct Start {
  Array x{};
  Array y{};
  Array z{};
  /// Where given, an instance whose status has no solution starts cold. It lies where x does.
  std::span<const Status> status{};
  Array w{};  ///< The cones' multipliers.
};

[[nodiscard]] inline Pattern dense_pattern(Index rows, Index columns, Layout layout = Layout::row_major) {
  return {.rows = rows, .columns = columns, .layout = layout};
}

[[nodiscard]] inline Pattern csc_pattern(Index rows, Index columns,
                                         std::span<const std::int32_t> column_starts,
                                         std::span<const std::int32_t> row_indices) {
  return {.rows = rows, .columns = columns, .column_starts = column_starts, .row_indices = row_indices};
}

/// The same values in every instance.
[[nodiscard]] inline Array shared(std::span<const double> values, Memory memory = Memory::host) {
  return {
      .data = values.data(), .length = static_cast<Index>(values.size()), .memory = memory, .given = true};
}

/// The values of `count` instances, one after another. Throws std::invalid_argument where they do not divide.
[[nodiscard]] Array batched(std::span<const double> values, Index count, Memory memory = Memory::host);

/// One value in every entry.
[[nodiscard]] inline Array constant(double value) { return {.constant = value, .given = true}; }

/// `base + slope * theta[i]` in instance i. The back end expands it, so that only theta grows with the batch.
[[nodiscard]] inline Array affine(std::span<const double> base, const Pattern& pattern,
                                  std::span<const double> slope) {
  Array array = shared(base);
  array.slope = Slope{.pattern = pattern, .values = slope};
  return array;
}

[[nodiscard]] inline Matrix shared(const Pattern& pattern, std::span<const double> values,
                                   Memory memory = Memory::host) {
  return {.pattern = pattern, .values = shared(values, memory)};
}

[[nodiscard]] inline Matrix batched(const Pattern& pattern, std::span<const double> values, Index count,
                                    Memory memory = Memory::host) {
  Matrix matrix{.pattern = pattern, .values = batched(values, count, memory)};
  if (count == 0) {
    matrix.values.length = pattern.size();
  }
  return matrix;
}

}  // namespace proxflock
