// All that the QPs of like systems have in common: their rows, their patterns, and how their values follow.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "host/mpc/layout.hpp"
#include "host/mpc/recipe.hpp"

namespace proxflock::mpc {

/// A sparse matrix by columns or by rows, with sorted indices.
struct Sparsity {
  std::vector<std::int32_t> starts{0};
  std::vector<std::int32_t> indices{};
  Recipe recipe{};  ///< In the sparse form.
  /// In the condensed form: by entry that `write_matrices` gives, where its value goes, or -1.
  std::vector<std::int32_t> places{};
};

struct Structure {
  QpLayout layout;
  Parameters parameters;
  /// In the order of MatrixSinks: P, A and G by columns, and the slopes by rows. P is its upper triangle,
  /// with every input's diagonal.
  std::array<Sparsity, 6> matrices{};
  Recipe l{}, u{}, h{}, soft_linear{}, soft_quadratic{};
  /// By variable: the two sides and the two soft weights of the inputs, and likewise of their rates.
  std::array<Recipe, 4> inputs{}, rates{};

  Structure(const System& system, Form form, const Parameters& theta);
};

/// One scenario whose matrices have a one wherever any scenario's have an entry. It has the system's limits.
[[nodiscard]] System envelope(const System& system);

}  // namespace proxflock::mpc
