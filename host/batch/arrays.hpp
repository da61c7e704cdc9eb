// The one table of a batch's arrays, and the one list of an answer's. Validation, the jobs, the copies to a
// device, the gradients, the search for bad values and the bindings all work from them.
#pragma once

#include <algorithm>
#include <array>
#include <cfloat>
#include <string_view>

#include "kernels/core/adjoint_job.hpp"
#include "kernels/core/real.hpp"
#include "proxflock/gradients.hpp"
#include "proxflock/stored.hpp"

namespace proxflock {

/// The values that an entry may have. Any other, and a NaN, makes its instance's data invalid.
struct Range {
  double least;
  double most;
};

inline constexpr Range kFinite{-DBL_MAX, DBL_MAX};
inline constexpr Range kAnyNumber{-kernels::kInfinity, kernels::kInfinity};
inline constexpr Range kWeight{0, kernels::kInfinity};
inline constexpr Range kPoint{-kernels::kNoBound * (1 - 0x1p-53), kernels::kNoBound * (1 - 0x1p-53)};

struct ArrayField {
  std::string_view name;
  Matrix Batch::* matrix;  ///< One of these two is null.
  Array Batch::* vector;
  kernels::Source kernels::Inputs::* source;
  Extent extent;  ///< Theta has as many entries as the caller likes.
  double absent;  ///< What each entry is where the array is omitted.
  Range valid;
  std::span<double> GradientView::* gradient = nullptr;
  std::vector<double> Gradients::* owned_gradient = nullptr;

  template <class SomeBatch>
  [[nodiscard]] constexpr auto& in(SomeBatch& batch) const {
    return matrix != nullptr ? (batch.*matrix).values : batch.*vector;
  }

  /// A vector is a matrix of one column.
  [[nodiscard]] Pattern pattern(const Batch& batch, const Shape& shape) const {
    const std::array<Index, 5> lengths{0, shape.variables, shape.rows, 1, shape.cone_rows};
    const Index length = lengths.at(static_cast<std::size_t>(extent));
    return matrix != nullptr ? (batch.*matrix).pattern
                             : dense_pattern(vector == &Batch::theta ? batch.theta.length : length, 1);
  }

  /// The entries in one instance.
  [[nodiscard]] Index length(const Batch& batch, const Shape& shape) const {
    return pattern(batch, shape).size();
  }
};

/// The first have gradients, in the order of kernels::Differentiable.
inline constexpr auto kArrays = [] {
  using enum Extent;
  using B = Batch;
  using G = Gradients;
  using V = GradientView;
  using I = kernels::Inputs;
  using kernels::kInfinity;
  return std::to_array<ArrayField>({
      {"P", &B::P, {}, &I::p, matrix, 0, kFinite, &V::P, &G::P},
      {"q", {}, &B::q, &I::q, variables, 0, kFinite, &V::q, &G::q},
      {"A", &B::A, {}, &I::a, matrix, 0, kFinite, &V::A, &G::A},
      {"l", {}, &B::l, &I::l, rows, -kInfinity, kAnyNumber, &V::l, &G::l},
      {"u", {}, &B::u, &I::u, rows, kInfinity, kAnyNumber, &V::u, &G::u},
      {"lb", {}, &B::lb, &I::lb, variables, -kInfinity, kAnyNumber, &V::lb, &G::lb},
      {"ub", {}, &B::ub, &I::ub, variables, kInfinity, kAnyNumber, &V::ub, &G::ub},
      {"G", &B::G, {}, &I::g, matrix, 0, kFinite, &V::G, &G::G},
      {"h", {}, &B::h, &I::h, cone_rows, 0, kFinite, &V::h, &G::h},
      {"l1", {}, &B::l1, &I::l1, variables, 0, kWeight, &V::l1, &G::l1},
      {"l1_center", {}, &B::l1_center, &I::l1_center, variables, 0, kPoint, &V::l1_center, &G::l1_center},
      // clang-format off
      {"soft_linear", {}, &B::soft_linear, &I::soft_linear, rows, kInfinity, kWeight,
       &V::soft_linear, &G::soft_linear},
      {"soft_quadratic", {}, &B::soft_quadratic, &I::soft_quadratic, rows, 0, kWeight,
       &V::soft_quadratic, &G::soft_quadratic},
      // clang-format on
      {"theta", {}, &B::theta, &I::theta, variables, 0, kFinite, &V::theta, &G::theta},
      {"c", {}, &B::c, &I::c, one, 0, kFinite},
      {"level", {}, &B::level, &I::level, one, kernels::kNaN, kAnyNumber},  // Only a cap is checked.
  });
}();
inline constexpr int kArrayCount = kArrays.size();

static_assert(sizeof(Batch) == (kArrayCount * sizeof(Array)) + (3 * sizeof(Pattern)) +
                                   sizeof(std::span<const std::int32_t>),
              "each array needs a row");
static_assert(sizeof(kernels::Inputs) < (kArrayCount + 1) * sizeof(kernels::Source), "each needs a row");
static_assert(std::ranges::find(kArrays, nullptr, &ArrayField::gradient) ==
              &kArrays[kernels::kDifferentiableCount]);

/// The place in the table, or kArrayCount.
[[nodiscard]] constexpr int array_index(std::string_view name) {
  return static_cast<int>(std::ranges::find(kArrays, name, &ArrayField::name) - kArrays.begin());
}

static_assert(kStoredFields.size() + 1 == kArrayCount &&
                  std::ranges::all_of(kStoredFields,
                                      [](const StoredField& field) {
                                        return kArrays.at(array_index(field.name)).extent == field.extent;
                                      }),
              "kStoredFields has the same rows, less theta's");

/// visit(name, entries in one instance, that member of each of `answers`) for each array of an answer.
template <class Visit, class... Answers>
void for_each_answer(const Shape& shape, Visit visit, Answers&&... answers) {  // NOLINT(*-std-forward)
  visit("x", shape.variables, answers.x...);
  visit("y", shape.rows, answers.y...);
  visit("z", shape.variables, answers.z...);
  visit("objective", 1, answers.objective...);
  visit("status", 1, answers.status...);
  visit("iterations", 1, answers.iterations...);
  visit("method", 1, answers.method...);
  visit("primal_residual", 1, answers.primal_residual...);
  visit("dual_residual", 1, answers.dual_residual...);
  visit("duality_gap", 1, answers.duality_gap...);
  visit("w", shape.cone_rows, answers.w...);
}

/// The start's x, y, z and w, and then the seed's.
inline constexpr int kVectorCount = 8;
[[nodiscard]] inline auto vectors_of(kernels::Job& job, kernels::AdjointJob& adjoint) {
  return std::array{&job.start.x, &job.start.y, &job.start.z, &job.start.w,
                    &adjoint.x,   &adjoint.y,   &adjoint.z,   &adjoint.w};
}

/// Fills `to` with the instances of `from`, from `first` on.
void copy_instances(const Result& from, Index first, const ResultView& to);

/// Whether every instance has the same values.
[[nodiscard]] inline bool is_shared(const Array& array) { return array.count == kShared && !array.slope; }

[[nodiscard]] inline bool shares_matrices(const Batch& batch) {
  return is_shared(batch.P.values) && is_shared(batch.A.values) && is_shared(batch.G.values);
}

/// Whether there are soft rows or an l1 term.
[[nodiscard]] inline bool has_terms(const Batch& batch) {
  return batch.l1.given || batch.soft_linear.given || batch.soft_quadratic.given;
}

/// visit(row, column, k) for each stored entry k of a pattern, in the order of storage.
template <class Visit>
void for_entries(const Pattern& pattern, Visit visit) {
  const auto rows = static_cast<int>(pattern.rows);
  const auto columns = static_cast<int>(pattern.columns);
  int k = 0;
  if (pattern.layout == Layout::row_major) {
    for (int i = 0; i < rows; ++i) {
      for (int j = 0; j < columns; ++j) {
        visit(i, j, k++);
      }
    }
    return;
  }
  for (int j = 0; j < columns && pattern.size() > 0; ++j) {
    if (pattern.layout == Layout::csc) {
      for (; k < pattern.column_starts[j + 1]; ++k) {
        visit(pattern.row_indices[k], j, k);
      }
    } else {
      for (int i = 0; i < rows; ++i) {
        visit(i, j, k++);
      }
    }
  }
}

/// Whether a pattern stores an entry below its diagonal.
[[nodiscard]] inline bool has_lower_entries(const Pattern& pattern) {
  bool found = pattern.layout != Layout::csc && pattern.rows > 1 && pattern.columns > 0;
  if (pattern.layout == Layout::csc) {
    for_entries(pattern, [&](int i, int j, int /*k*/) { found = found || i > j; });
  }
  return found;
}

}  // namespace proxflock
