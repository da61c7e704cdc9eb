// Each scenario's cost, written out so that a constraint can bound it.
#pragma once

#include <utility>
#include <vector>

#include "host/mpc/device_problem.hpp"

namespace proxflock::mpc {

struct Expression {
  double constant = 0;
  std::vector<std::pair<Index, double>> terms{};  ///< A variable, and its coefficient.
};

/// `linear`, plus the sum of the squares, plus the penalties of the soft rows.
struct ScenarioCost {
  struct SoftRow {
    Index row;
    double linear, quadratic;
  };

  Expression linear{};
  std::vector<Expression> squares{};
  std::vector<SoftRow> soft_rows{};
};

[[nodiscard]] bool has_quadratic_cost(const System& system);

/// In the variables and rows of each scenario's own QP. A quadratic cost needs the sparse form, where its
/// squares are short. It refuses an indefinite weight.
[[nodiscard]] std::vector<ScenarioCost> scenario_costs(const DeviceProblem& problem);

}  // namespace proxflock::mpc
