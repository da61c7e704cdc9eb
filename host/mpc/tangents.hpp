// The cones of a solved step as rows of the QP of its changes.
//
// Where s = (s0, s0 n) lies on a cone's boundary, a change d of s keeps d0 - n'd1 = 0, and the boundary's
// curvature costs |w0| / s0 times |d1 - n d0|^2 / 2. So the rows are T G, with T = [1, -n'; -n, I]: the first
// is an equality, and the others are soft. At the apex n is zero and all are equalities; inside, all are
// free.
#pragma once

#include <span>
#include <vector>

#include "host/mpc/formulation.hpp"

namespace proxflock::mpc {

class Tangents {
 public:
  /// The step is on the host. The formulation outlives it.
  Tangents(const Formulation& qp, const Step& step);

  /// The weight of each row's square: zero where it is free, and infinite for an equality.
  [[nodiscard]] std::span<const double> stiffness(Index scenario) const {
    return std::span(stiffness_).subspan(scenario * heads_.size(), heads_.size());
  }
  /// A, with the rows T G below it, for every scenario. It lasts as long as this does.
  [[nodiscard]] Matrix below_A();
  /// The multipliers of G's rows, from those of T G.
  [[nodiscard]] std::vector<double> multipliers(Index scenario, std::span<const double> y) const;

 private:
  /// visit(row, value) for each entry of T's column i.
  template <class Visit>
  void for_column(Index scenario, Index i, const Visit& visit) const;
  void add_cone(std::span<const double> s, std::span<const double> w);

  const Formulation& qp_;
  Index count_;
  std::vector<Index> heads_;              ///< By row: its cone's first.
  std::vector<double> axes_, stiffness_;  ///< By scenario and row.
  std::vector<std::int32_t> starts_, indices_;
  std::vector<double> values_;
};

}  // namespace proxflock::mpc
