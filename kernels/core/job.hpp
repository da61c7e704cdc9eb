// One solve, as the kernels see it: where the data lies, where the answers go, and the stage to run.
#pragma once

#include <cstdint>

#include "kernels/core/target.hpp"

namespace proxflock::kernels {

/// The public statuses, and the ones that an instance has only between stages or inside one.
enum Outcome : std::int8_t {
  kIdle = -1,    ///< A lane with no instance, or one that has nothing to store.
  kPending = 0,  ///< In a tile: still running. In the outputs: no stage has stored anything.
  kSolved = 1,
  kInfeasible = 2,
  kUnbounded = 3,
  kRelaxed = 4,
  kIterationLimit = 5,
  kTimeLimit = 6,
  kNumericalError = 7,
  kNonconvex = 8,
  kInvalidData = 9,
  kFeasible = 10,
  kLevelTooLow = 11,
  kRayFound = 12,      ///< z is a ray; the instance is unbounded if it is feasible.
  kNearestFound = 13,  ///< Infeasible, and x is a point of least violation.
  kUnsettled = 14,     ///< It is within the tolerances, but x may still be far from the solution.
  kRefuted = 15,       ///< It has no solution, but by too little for a certificate in the caller's units.
  kSuspect = 16,       ///< Its steps were cut short while its multipliers grew towards a certificate.
};

/// One array of the batch. Entry k of instance i is data[i * stride + k], plus row k of slope * theta[i].
struct Source {
  const double* data;   ///< Null where every entry is `fill`.
  std::int64_t stride;  ///< Zero where the array is shared.
  double fill;
  // The slope in CSR form, with sorted columns and no duplicates; null where there is none.
  const int* slope_start;
  const int* slope_column;
  const double* slope_value;
};

struct Inputs {
  Source p, q, a, l, u, lb, ub, g, h, c;
  Source l1, l1_center, soft_linear, soft_quadratic, level, theta;
  bool upper_p;  ///< The whole batch gives P's upper triangle alone.
};

struct WarmStart {
  Source x, y, z;             ///< Null data where absent.
  const std::int8_t* status;  ///< Where not null, an instance that has no solution starts cold.
  Source w;
};

/// These also carry an instance from stage to stage. `status` must be kPending before the first.
struct Outputs {
  double* x;
  double* y;
  double* z;
  double* objective;
  std::int8_t* status;
  std::int32_t* iterations;
  std::int8_t* method;
  double* primal_residual;
  double* dual_residual;
  double* duality_gap;
  double* w;
};

/// The first three are the public Method's values. stage/methods.hpp gives each its code.
enum class Algorithm : std::uint8_t { interior = 1, newton, pvm, reduction, pivoting, full_steps, kept_set };
inline constexpr const char* kAlgorithmNames[] = {"none",      "interior", "newton",     "pvm",
                                                  "reduction", "pivoting", "full_steps", "kept_set"};

enum class Goal : std::uint8_t {
  optimum,
  feasibility,  ///< The cost is dropped: any feasible point ends the stage.
};

enum class Origin : std::uint8_t {
  cold,
  caller,         ///< The caller's warm start, where it has one.
  earlier,        ///< The best iterate of the stages before.
  earlier_point,  ///< Its x alone, which forgets multipliers that have drifted far.
};

/// The problem that a stage solves.
enum class Variant : std::uint8_t {
  given,
  recession,   ///< Every finite bound is zero, so that the iterates have nothing to do but follow a ray.
  projection,  ///< That, with a unit ridge and a stiff P. Its solution is the steepest ray, or zero.
  separation,  ///< Each constraint gives way by its multiplier. Unless none need, those are a certificate.
  softened,    ///< See load/relaxation.hpp.
  moved,       ///< Likewise.
};

struct Stage {
  Algorithm algorithm;
  Goal goal;
  Origin origin;
  int budget;           ///< Newton steps, within the job's `max_iterations`.
  std::uint32_t takes;  ///< Bit s is set where the stage takes the instances of Outcome s.
  Variant variant = Variant::given;
  double stiffness = 0;    ///< Where not zero, the moved rows are springs of this curvature, in scaled units.
  double last_weight = 0;  ///< PVM hands an instance on after a subproblem whose w is at most this.
  bool at_level = false;   ///< PVM's first subproblem is at the caller's level.
  bool coarse = false;     ///< The tolerances are no finer than the job's `precision`.
  bool hasty = false;      ///< It leaves an instance that has passed to the next stage to settle.
  bool wary = false;       ///< It ends an instance that may be infeasible as kSuspect.
  std::int8_t number = 0;  ///< Where not zero, it is stored in place of the method.
};

/// In one solve.
inline constexpr int kMostStages = 32;

/// The public TraceEntry's fields.
struct TraceRow {
  double iteration, method, primal_residual, dual_residual, duality_gap, step, level;
};

struct Trace {
  TraceRow* rows;  ///< Null for no trace. The first one's `iteration` counts those after it.
  std::int64_t instance;
  int capacity;  ///< The rows after the first.
};

struct Job {
  Inputs inputs;
  WarmStart start;
  Outputs outputs;
  double eps_abs;
  double eps_rel;
  double p_precision;  ///< The relative rounding of P's entries where it is over a double's, or zero.
  double precision;    ///< Likewise of all the data; zero too where the tolerances must be kept.
  int max_iterations;
  int firm_rows;             ///< The leading rows that a relaxation leaves hard.
  int firm_cone_rows;        ///< Likewise of the cones' rows.
  bool insist_on_reduction;  ///< Use it even where it needs proximal terms, and so many steps.
  bool known_convex;         ///< A solve has checked P, so loading need not.
  /// See reduction::Shared.
  double* reduction;
  bool capped;  ///< Any feasible point that costs at most `inputs.level` ends an instance.
  Trace trace;
};

PROXFLOCK_SHARED_INLINE bool seeks_ray(const Stage& stage) {
  return stage.variant == Variant::recession || stage.variant == Variant::projection;
}

/// Whether `stage` has work to do on an instance.
PROXFLOCK_SHARED_INLINE bool takes(const Stage& stage, const Job& job, std::int64_t instance) {
  const std::int8_t status = job.outputs.status[instance];
  const bool spent = (status == kIterationLimit || status == kNumericalError || status >= kUnsettled) &&
                     job.outputs.iterations[instance] >= job.max_iterations;
  return ((stage.takes >> static_cast<unsigned>(status)) & 1U) != 0 && !spent;
}

}  // namespace proxflock::kernels
