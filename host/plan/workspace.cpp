#include "host/plan/workspace.hpp"

#include <algorithm>

#include "host/batch/limits.hpp"
#include "kernels/core/tableau_layout.hpp"

namespace proxflock {
namespace {

using kernels::TableauLayout;
using kernels::Vector;

Index length_of(Vector vector, const kernels::Plan& plan, Index factor_size, int lanes) {
  const Index n = plan.n;
  const Index m = plan.m;
  const Index constraints = plan.constraints;
  const Index packs = plan.reduction.stride / lanes;
  const Index capacity = plan.reduction.capacity;
  switch (vector) {
    case Vector::scalars:
      return static_cast<Index>(kernels::Scalar::count);
    case Vector::matrix_scalars:
      return static_cast<Index>(kernels::MatrixScalar::count);
    case Vector::q:
    case Vector::px:
    case Vector::residual:
    case Vector::gradient:
    case Vector::spare_columns:
      return n;
    case Vector::row_change:
    case Vector::spare_change:
    case Vector::compliance:
    case Vector::row_norm:
      return m;
    case Vector::value:
    case Vector::step:
    case Vector::spare_step:
    case Vector::positions:
    case Vector::pivots:
    case Vector::unit:
      return n + m;
    case Vector::multiplier:
    case Vector::sides:
    case Vector::shift:
    case Vector::spare_shift:
    case Vector::weight:
      return constraints;
    case Vector::centre:
    case Vector::best:
      return n + constraints;
    case Vector::bound:
    case Vector::side_primal:
    case Vector::side_dual:
    case Vector::side_first:
    case Vector::side_second:
      return 2 * constraints;
    case Vector::linear:
    case Vector::quadratic:
      return plan.soft || plan.relaxes ? constraints : 0;
    case Vector::soft_primal:
    case Vector::soft_dual:
    case Vector::soft_first:
    case Vector::soft_second:
      return plan.soft || plan.relaxes ? 2 * constraints : 0;
    case Vector::theta:
      return plan.parameters;
    case Vector::active_block:
      return plan.reduced ? (5 * lanes + 1) * packs + (7 + capacity) * capacity / lanes : 0;
    case Vector::tableaus:
      return plan.pivots
                 ? kernels::tableau_layout(plan.n, plan.reduction.count, TableauLayout::kWidestPack).size +
                       TableauLayout::kAlignment
                 : 0;
    case Vector::factor:
      return factor_size;
    case Vector::p:
      return plan.p_size;
    case Vector::a:
      return plan.a_size;
    case Vector::count:
      break;
  }
  return 0;
}

}  // namespace

kernels::WorkspaceLayout lay_out(const kernels::Plan& plan, Index factor_size, int lanes) {
  kernels::WorkspaceLayout layout{};
  Index end = 0;
  for (int k = 0; k <= static_cast<int>(Vector::count); ++k) {
    layout.offset[k] = static_cast<int>(end);
    end += length_of(static_cast<Vector>(k), plan, factor_size, lanes);
  }
  const Index factors = layout.offset[static_cast<int>(Vector::matrix_scalars)] -
                        layout.offset[static_cast<int>(Vector::weight)];
  const Index common = end + (plan.reduced ? factors : 0);  // See reduction::balancing_tile.
  require_within(common, kMostWorkspace, "the doubles that one instance needs");
  layout.common_size = plan.shared_p ? static_cast<int>(common) : 0;
  layout.size =
      plan.shared_matrices ? layout.offset[static_cast<int>(Vector::matrix_scalars)] : static_cast<int>(end);
  return layout;
}

}  // namespace proxflock
