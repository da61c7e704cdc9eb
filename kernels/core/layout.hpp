// What an instance's workspace holds.
//
// A constraint is a row of C = [I; A; I]: the n variable bounds, then the m rows, then, where there is an l1
// term, its n rows. The first n + m are also the indices of the KKT system. Constraint c has two sides: the
// lower is side c, and the upper is side `constraints + c`. Everything is in scaled units.
#pragma once

#include <cstdint>

#include "kernels/core/target.hpp"

namespace proxflock::kernels {

/// Each has one meaning. Groups that are `either ... or` never serve at one time, and share their room.
enum class Vector : std::uint8_t {
  // The instance's state, which moves with it when lanes are packed.
  scalars,     ///< See Scalar.
  q,           ///< Without the cost's weight.
  bound,       ///< By side; infinite where there is none.
  h,           ///< By cone row.
  value,       ///< x, then Ax.
  multiplier,  ///< By constraint: z, y, and the l1 term's subgradient.
  px,          ///< Px, without the cost's weight.
  residual,    ///< w (Px + q) + C' multiplier.
  owners,      ///< By side of a variable: see terms/folded_rows.hpp.
  // Either the barrier's s, z, t and nu, by side. The last two are there with soft terms.
  slack,
  slack_dual,
  excess,
  excess_dual,
  bend,  ///< In the search for a ray: the force that holds Px at zero.
  // Or the envelopes'.
  past,    ///< By side: the distance past the bound.
  piece,   ///< By side: the piece of the prox.
  centre,  ///< The proximal centre: x, then the multipliers.
  // Or the active set, by constraint: the piece that is held, negated for a lower side.
  held,
  pull,    ///< By cone row: the multiplier before it was projected.
  pinned,  ///< By variable: see active/pins.hpp.
  // For every method.
  best,       ///< The best iterate so far: x, then the multipliers.
  linear,     ///< By constraint, with soft terms: the slope outside the interval. Infinite is hard.
  quadratic,  ///< By constraint, with soft terms: the curvature outside the interval.
  sides,      ///< By constraint: which sides hold. Its form is the team's own.

  // Scratch, which lasts for one iteration.
  shift,         ///< By constraint: see kkt.hpp.
  step,          ///< dx, then A dx.
  row_change,    ///< dy.
  gradient,      ///< n entries: see kkt.hpp.
  rounding,      ///< By row: what rounding took from a compensated Ax.
  theta,         ///< The parameters, while the instance loads. The adjoint ends with their gradient.
  positions,     ///< Integers for the supernodal factorisation.
  scaled_point,  ///< By cone row: see terms/cone_barrier.hpp.
  cone_scales,   ///< Likewise, by cone.
  // The locals of whichever pass runs, as long as `step`, `row_change`, `shift` and `gradient`.
  spare_step,
  spare_change,
  spare_shift,
  spare_columns,
  // Either the barrier's system, by side: see terms/barrier_side.hpp.
  damping,
  correction,
  excess_correction,
  excess_lag,
  // Or the step that it gives, which takes its room side by side.
  slack_change,
  slack_dual_change,
  excess_change,
  excess_dual_change,
  // Or the searches'.
  found,          ///< By column: a search's multipliers, or its certificate.
  columns,        ///< See presolve/columns.hpp.
  listed,         ///< Integers: the KKT indices of the reduction's inputs that are not zero.
  listed_inputs,  ///< Their values.
  gram,           ///< See search/gram.hpp.
  gram_inverse,   ///< Likewise.
  indicator,      ///< See search/tiny_pivoting.hpp.
  tiny_form,      ///< See active/in_step.hpp.
  tiny_bounds,    ///< See search/tiny_pivoting.hpp.
  arrangements,   ///< Integers: see active/arrangement.hpp.
  responses,      ///< See active/condensing.hpp.
  tableaus,       ///< See search/tableau.hpp.
  // Or the adjoint's.
  seed,     ///< The loss's gradient: in x, then by constraint.
  adjoint,  ///< dx, then dv by constraint.
  // Or, while an instance with folded rows is loaded or stored, two numbers for each of the caller's rows.
  given_rows,

  // The factorisation. Under the shared reduction it lies in the common workspace.
  weight,       ///< By constraint: see kkt.hpp.
  axis,         ///< By cone row: see kkt/blocks.hpp.
  axis_weight,  ///< Three for each cone; likewise.
  axis_rows,    ///< For the dense solver, two more rows for each cone, and then their weights.
  compliance,   ///< For the sparse solver: 1 / weight by row, and then minus the diagonal of the blocks'
                ///< nodes.
  pivots,       ///< The inverses of the pivots, by KKT index.
  factor,       ///< Either the columns of L, each times its pivot.
  surplus,      ///< Or, while the matrices load, P's entries below its diagonal, and duplicate entries.

  // The matrices. Where both are shared they lie in the common workspace.
  matrix_scalars,  ///< See MatrixScalar.
  p,               ///< One triangle, without the cost's weight.
  a,
  unit,      ///< By KKT index: the caller's units in one scaled unit of `value`. A power of two.
  row_norm,  ///< By row: min(1, |A_i|) in the caller's units; zero for a row that is empty or rounding noise.

  count
};

enum class Scalar : std::uint8_t {
  status,      ///< Zero while the instance runs; see Outcome.
  arrival,     ///< The status with which the instance came to this stage.
  iterations,  ///< Newton steps in all stages.
  steps,       ///< Newton steps in this stage.
  constant,
  careful,    ///< One where solves are refined and the best iterate is kept.
  precise,    ///< One where products are compensated.
  passed,     ///< One where an iterate has passed, but not settled; `best` is then the least doubtful such.
  doubt,      ///< That one's, in tolerances.
  waited,     ///< The steps since then that gained nothing.
  refuted,    ///< One where the verdict has seen that it is kRefuted.
  narrowest,  ///< Of the ranges of the variables, where the stage has looked.
  offset,     ///< Where x must be far from the origin, a bound within this of it is no far one.
  flex,       ///< How far a unit force may move x; see verdict/settling.hpp.
  gap_tolerance,
  gap_noise,  ///< The rounding in the gap that compensated products leave.
  clash,      ///< One more than a variable whose folded rows exclude each other.
  violation,  ///< The most that a relaxation moved a row, in the caller's units.
  // The best iterate's figures, in the caller's units.
  objective,
  primal_residual,
  dual_residual,
  duality_gap,
  // The methods' own.
  rho,
  delta,
  phase,
  step_length,
  mu,
  first_mu,
  side_count,
  primal_size,
  dual_size,
  least_primal,
  least_dual,
  least_mu,
  idle_steps,
  short_steps,
  looked,  ///< One where the verdict has seen the iterate with compensated products.
  x_size,
  y_size,
  least_product,
  drift,        ///< How far x has yet to go, where the method can tell from its rate.
  kept_panels,  ///< How much of the last factorisation the next one keeps. The same in every lane.
  // PVM's own.
  level,     ///< The caller's, in its units.
  excess,    ///< The cost less the current level.
  coupling,  ///< c; zero while w is fixed.
  growth,
  // These are loaded with q, and not cleared before.
  cost_scale,  ///< The power of two that scales the multipliers.
  reach,       ///< The power of two that multiplies `unit` in this instance's x and rows; see load/reach.hpp.
  weight,      ///< The cost's weight w: the product of those two, or zero where only feasibility counts.
  cost_size,   ///< s in the tolerances: min(1, the largest entry of P and q).
  count
};

enum class MatrixScalar : std::uint8_t {
  status,     ///< Zero, or why the matrices are refused.
  largest_p,  ///< In the caller's units.
  triangle,   ///< One where P was given as its upper triangle, though it has room for both.
  mean_p,     ///< The mean column norm of the scaled P.
  firmness,   ///< About the least eigenvalue of P with a unit diagonal; zero where that is small or unknown.
  largest_unit,  ///< Of a variable.
  least_p,       ///< The least diagonal entry of the scaled P.
  count
};

/// Offsets into a workspace, in Reals.
struct WorkspaceLayout {
  [[nodiscard]] PROXFLOCK_SHARED_INLINE int at(Vector vector) const {
    return offset[static_cast<int>(vector)];
  }

  int offset[static_cast<int>(Vector::count) + 1];
  /// The length of an instance's workspace: without the matrices where they are shared.
  int size;
  /// The length of the common workspace, which holds what instances share.
  int common_size;
};

}  // namespace proxflock::kernels
