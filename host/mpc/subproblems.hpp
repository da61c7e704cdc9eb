#pragma once

#include <optional>
#include <vector>

#include "host/mpc/loop.hpp"

namespace proxflock::mpc {

/// The scenarios' QPs, with the term sum(rho (u^2 / 2 + shift u)) over their first `width` variables u.
class Subproblems {
 public:
  Subproblems(const Loop& loop, Index width);

  /// Where rho is the same in all scenarios, a shared P stays shared.
  void set_steps(batch::Vectors rho, bool same);
  /// Solves into the loop's answers, warm from the last solve. `pull` is rho times the shift.
  void solve(batch::Vectors pull);

 private:
  const Loop& loop_;
  const Formulation& qp_;
  Index width_;
  Table P_, cost_, q_;
  std::vector<double> shared_P_;
  /// The matrix that takes rho to the diagonal among P's entries.
  Indices diagonal_starts_, diagonal_columns_;
  Buffer<double> ones_;
  Batch changes_;  ///< Since the last solve.
  std::optional<Solver> solver_;
};

}  // namespace proxflock::mpc
