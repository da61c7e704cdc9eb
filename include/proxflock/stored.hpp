// A batch that owns its data, and the solving of several such batches together.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <span>
#include <string_view>
#include <vector>

#include "proxflock/options.hpp"
#include "proxflock/problem.hpp"
#include "proxflock/result.hpp"
#include "proxflock/views.hpp"

namespace proxflock {

struct StoredArray {
  std::vector<double> values{};
  Index length = 0;       ///< Entries in one instance.
  Index count = kShared;  ///< Instances, or kShared.
  bool given = false;
  double precision = 0;  ///< See Array::precision.

  /// An array that every instance shares.
  [[nodiscard]] static StoredArray of(std::vector<double> values);
  [[nodiscard]] std::span<const double> instance(Index index) const;
  [[nodiscard]] Array view() const;
};

struct StoredPattern {
  Index rows = 0;
  Index columns = 0;
  Layout layout = Layout::csc;
  std::vector<std::int32_t> column_starts{};
  std::vector<std::int32_t> row_indices{};

  [[nodiscard]] Pattern view() const { return {rows, columns, layout, column_starts, row_indices}; }
  /// Calls `visit(row, column, position)` for each stored entry.
  void for_each(const std::function<void(Index row, Index column, Index position)>& visit) const;

  friend bool operator==(const StoredPattern&, const StoredPattern&) = default;
};

/// P, q, c and `level` are in the batch's own sense, as in `Problem`.
struct StoredBatch {
  StoredPattern P_pattern{}, A_pattern{};
  StoredArray P{}, q{}, A{}, l{}, u{}, lb{}, ub{}, c{};
  StoredArray l1{}, l1_center{}, soft_linear{}, soft_quadratic{}, level{};
  bool maximize = false;
  StoredPattern G_pattern{};
  StoredArray G{}, h{};
  std::vector<std::int32_t> cones{};

  /// The number of instances, or kShared where no array varies.
  [[nodiscard]] Index count() const;
  /// Whether P has a nonzero below its diagonal, and so is not given as its upper triangle.
  [[nodiscard]] bool has_lower_triangle() const;
  /// Turns a maximisation into the minimisation of the negated cost.
  void minimize();
  /// The arrays as they stand, whatever `maximize` says.
  [[nodiscard]] Batch view() const;
};

/// What an array has an entry for.
enum class Extent : std::uint8_t { matrix, variables, rows, one, cone_rows };

struct StoredField {
  std::string_view name;
  StoredArray StoredBatch::* array;
  Extent extent;
};

/// Every array of a `StoredBatch`.
inline constexpr std::array<StoredField, 15> kStoredFields{{
    {"P", &StoredBatch::P, Extent::matrix},
    {"q", &StoredBatch::q, Extent::variables},
    {"A", &StoredBatch::A, Extent::matrix},
    {"l", &StoredBatch::l, Extent::rows},
    {"u", &StoredBatch::u, Extent::rows},
    {"lb", &StoredBatch::lb, Extent::variables},
    {"ub", &StoredBatch::ub, Extent::variables},
    {"c", &StoredBatch::c, Extent::one},
    {"l1", &StoredBatch::l1, Extent::variables},
    {"l1_center", &StoredBatch::l1_center, Extent::variables},
    {"soft_linear", &StoredBatch::soft_linear, Extent::rows},
    {"soft_quadratic", &StoredBatch::soft_quadratic, Extent::rows},
    {"level", &StoredBatch::level, Extent::one},
    {"G", &StoredBatch::G, Extent::matrix},
    {"h", &StoredBatch::h, Extent::cone_rows},
}};

/// A problem's numbers. Its empty vectors and its matrices without columns count as omitted.
[[nodiscard]] StoredBatch store(Problem problem);

/// Batches that were solved as one.
struct Group {
  std::vector<std::size_t> members;  ///< Their places in the input, ascending.
  Result result;                     ///< Their instances in that order. Objectives are in the batches' sense.
};

using SolveFunction = std::function<Result(const Batch&, const Options&)>;

/// Hands `solve` one batch for each pattern among the single problems, sharing the arrays that are equal in
/// all of them, and each input with a batch axis on its own. The time limit, the progress and the traced
/// instance refer to the whole input.
[[nodiscard]] std::vector<Group> solve_groups(std::span<const StoredBatch> batches, const Options& options,
                                              const SolveFunction& solve);

}  // namespace proxflock
