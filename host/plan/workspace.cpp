#include "host/plan/workspace.hpp"

#include <algorithm>

#include "host/batch/limits.hpp"
#include "kernels/core/search_layout.hpp"

namespace proxflock {
namespace {

using kernels::TableauLayout;
using kernels::Vector;

/// The CPU's may be of doubles, and a warp's is of floats.
Index tableau_room(const kernels::Plan& plan, bool teams) {
  const kernels::TableauSizes sizes{plan.pivoting.kept, plan.pivoting.count, plan.pivoting.kept,
                                    plan.presolve.spring_count, plan.presolve.soft};
  if (teams) {
    return plan.by_threads ? 0 : kernels::tableau_layout(sizes, kernels::kWarpSize).size / 2;
  }
  return kernels::tableau_layout(sizes, TableauLayout::kWidestPack).size + TableauLayout::kAlignment;
}

/// Of the vectors that pivoting alone has.
Index pivoting_length(Vector vector, const kernels::Plan& plan, int lanes, bool teams) {
  const kernels::PivotingTables& tables = plan.pivoting;
  const Index kept = tables.kept;
  const Index row = (kept + kernels::kWarpSize - 1) / kernels::kWarpSize * kernels::kWarpSize;
  const bool on_tableaus = !plan.by_threads;
  switch (vector) {  // clang-format off
    using enum Vector;
    case indicator: return tables.in_step ? 2 * kept : 0;
    case tiny_form: return tables.in_step && !kernels::is_plain(plan) ? kept * (kept + 2 + plan.m) : 0;
    case tiny_bounds: return tables.in_step ? (plan.presolve.soft ? 5 * (kept + plan.m) + kept + 1 : 2 * (kept + plan.m)) : 0;
    case pinned: return on_tableaus ? plan.n : 0;
    case arrangements: return on_tableaus ? (kernels::arrangement_size(plan) + 1) / 2 : 0;
    case responses:
      return tables.link_count > 0 ? ((2 * tables.link_count + 2) * (row + 1) + TableauLayout::kAlignment) / lanes + 1 : 0;
    default: return tableau_room(plan, teams);
  }  // clang-format on
}

Index length_of(Vector vector, const kernels::Plan& plan, const FactorRoom& sizes, int lanes, bool teams) {
  const Index n = plan.n;
  const Index m = plan.m;
  const Index cones = plan.cones.count;
  const Index nodes = plan.dense ? n + m : kernels::kkt_size(plan);
  const Index constraints = plan.constraints;
  const Index packs = plan.reduction.stride / lanes;
  const Index capacity = plan.reduction.capacity;
  const Index span = kernels::column_span(plan);
  const Index inputs = kernels::gram_inputs(plan.presolve.soft);
  const bool soft = plan.soft || plan.relaxes;
  switch (vector) {  // clang-format off
    using enum Vector;
    case scalars: return static_cast<Index>(kernels::Scalar::count);
    case matrix_scalars: return static_cast<Index>(kernels::MatrixScalar::count);
    case q: case px: case residual: case bend: case gradient: case spare_columns: return n;
    case row_change: case spare_change: case rounding: case row_norm: return m;
    case value: case unit: return n + m;
    case step: case spare_step: case pivots: return nodes;
    case h: case pull: case scaled_point: case axis: return plan.cones.rows;
    case cone_scales: return 4 * cones;
    case axis_weight: return 3 * cones;
    case axis_rows: return plan.dense ? 2 * cones * (n + 1) : 0;
    case multiplier: case sides: case shift: case weight: return constraints;
    case held: case found: case spare_shift: return std::max(constraints, span);
    case owners: return plan.folding.count > 0 ? 2 * n : 0;
    case given_rows: return plan.folding.count > 0 ? kernels::given_rows(plan) + std::max<Index>(kernels::given_rows(plan), n) : 0;
    case columns: return plan.presolve.soft && (plan.reduced || plan.pivots) ? kernels::kColumnParts * span : 0;
    case centre: case best: case seed: case adjoint: return n + constraints;
    case bound: case slack: case slack_dual: case past: case piece:
    case damping: case correction: case slack_change: case slack_dual_change: return 2 * constraints;
    case linear: case quadratic: return soft ? constraints : 0;
    case excess: case excess_dual: case excess_correction: case excess_lag:
    case excess_change: case excess_dual_change: return soft ? 2 * constraints : 0;
    case theta: return plan.parameters;
    case positions: return plan.dense || teams ? 0 : nodes;
    case compliance: return plan.dense ? 0 : nodes - n;
    case listed: case listed_inputs:
      return plan.reduction.few == 0 ? 0 : (teams ? plan.reduction.few + kernels::kWarpSize : n + m);
    case gram: return plan.reduced ? (inputs * lanes + 2) * packs + 7 * capacity / lanes : 0;
    case gram_inverse: return plan.reduced ? capacity * capacity / lanes : 0;
    case pinned: case indicator: case tiny_form: case tiny_bounds: case arrangements: case responses: case tableaus:
      return plan.pivots ? pivoting_length(vector, plan, lanes, teams) : 0;
    case factor: return std::max(sizes.factor, Index{plan.pivoting.kept} * (plan.pivoting.kept + 1) / 2);
    case surplus: return sizes.surplus;
    case p: return plan.p_size;
    case a: return plan.a_size;
    case count: break;
  }  // clang-format on
  return 0;
}

/// A vector starts at `next`, after the one before, unless it opens a group that shares another's room, or
/// follows such groups, whose longest reaches `end`.
Index start_of(Vector vector, const kernels::WorkspaceLayout& layout, Index next, Index end) {
  switch (vector) {  // clang-format off
    using enum Vector;
    case past: case held: return layout.at(slack);
    case slack_change: case found: case seed: case given_rows: return layout.at(damping);
    case surplus: return layout.at(factor);
    case best: case weight: case matrix_scalars: return end;
    default: return next;
  }  // clang-format on
}

}  // namespace

VectorLengths lengths_of(const kernels::Plan& plan, const FactorRoom& sizes, int lanes, bool teams) {
  VectorLengths lengths{};
  for (std::size_t k = 0; k < lengths.size(); ++k) {
    lengths[k] = length_of(static_cast<Vector>(k), plan, sizes, lanes, teams);
  }
  return lengths;
}

kernels::WorkspaceLayout lay_out(const kernels::Plan& plan, const VectorLengths& lengths) {
  kernels::WorkspaceLayout layout{};
  Index next = 0;
  Index end = 0;
  for (int k = 0; k <= static_cast<int>(Vector::count); ++k) {
    next = start_of(static_cast<Vector>(k), layout, next, end);
    layout.offset[k] = static_cast<int>(next);
    next += k < std::ssize(lengths) ? lengths[k] : 0;
    end = std::max(end, next);
  }
  const Index factors = Index{layout.at(Vector::matrix_scalars)} - layout.at(Vector::weight);
  const Index common = end + (plan.reduced ? factors : 0);  // See reduction::with_balancing_factors.
  require_within(common, kMostWorkspace, "the doubles that one instance needs");
  layout.common_size = plan.shared_p ? static_cast<int>(common) : 0;
  layout.size = plan.shared_matrices ? layout.at(Vector::matrix_scalars) : static_cast<int>(end);
  return layout;
}

}  // namespace proxflock
