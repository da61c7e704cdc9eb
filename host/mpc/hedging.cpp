// Progressive hedging, as a fixed-point iteration on v = mean + multiplier / rho, where the mean is over each
// node's scenarios and the multipliers of a node have the mean zero. A round solves, for all scenarios,
//
//     minimise  cost + rho/2 |u|^2 + rho (v - 2 mean(v))'u,
//
// and the residual u - mean(v) is the plain step in v.
#include <array>

#include "host/mpc/anderson.hpp"
#include "host/mpc/robust.hpp"

namespace proxflock::mpc {
namespace {

/// Later stages add to the curvature of stage 0, so rho starts at this multiple of it.
constexpr double kFirstStep = 2;
/// Every so many rounds, where one residual is that many times the other, rho moves by the square root of
/// their ratio, and at most by that factor.
constexpr int kRoundsBetweenSteps = 5;
constexpr double kImbalance = 5;
/// Where the scenarios can never agree, rho would rise until the QPs could not be solved.
constexpr double kMaxStepRatio = 1e6;

/// The statuses that end hedging, from the worst. A relaxed scenario does not: its relaxed set is convex too.
constexpr std::array kEndings{Status::invalid_data,    Status::nonconvex,  Status::infeasible,
                              Status::unbounded,       Status::time_limit, Status::numerical_error,
                              Status::iteration_limit, Status::relaxed};

/// The mean curvature of the cost of stage 0 in its input. It makes rho and the dual residual independent of
/// the cost's units.
double curvature(const System& system, const Tree& tree) {
  const Index n = system.states;
  const Index m = system.inputs;
  double sum = 0;
  for (Index s = 0; s < tree.count(); ++s) {
    const double* B = system.B.at(s, 0);
    const double* Q = system.state_weight(s, 0);
    double trace = 0;
    for (Index i = 0; i < m; ++i) {
      trace += system.R.at(s, 0)[i * (m + 1)] + system.R_rate.at(s, 0)[i * (m + 1)];
      for (Index k = 0; k < n * n; ++k) {
        trace += B[((k / n) * m) + i] * Q[k] * B[((k % n) * m) + i];
      }
    }
    sum += tree.probabilities[s] * trace;
  }
  return sum > 0 && std::isfinite(sum) ? 2 * sum / static_cast<double>(m) : 1;
}

/// The scenarios' QPs with the proximal term on their first `width` variables.
class Subproblems {
 public:
  Subproblems(const Loop& loop, Index width)
      : loop_(loop),
        qp_(loop.problem().formulation()),
        width_(width),
        P_count_(qp_.P.values.varies() ? loop.shape().count : 1),
        P_(loop.device(), P_count_, qp_.P.values.size),
        cost_(loop.device(), loop.shape().count, loop.shape().variables),
        q_(loop.device(), loop.shape().count, loop.shape().variables) {
    std::vector<double> diagonal(qp_.P.values.size);
    for (Index j = 0; j < width; ++j) {
      diagonal[qp_.P.starts[j + 1] - 1] = 1;
    }
    diagonal_ = Buffer<double>::copy_of(loop.device(), diagonal);
    loop.problem().q().expand_into(cost_.vectors());
    loop.problem().q().expand_into(q_.vectors());
  }

  /// Solves with the linear term rho * shift, into the loop's answers.
  void solve(double rho, batch::Vectors shift) {
    loop_.device().run(
        {loop_.shape().count, width_,
         batch::Combine{.out = q_.vectors(), .alpha = 1, .a = cost_.vectors(), .beta = rho, .b = shift}});
    Batch batch = solver_ ? Batch{} : loop_.problem().whole();
    batch.q = q_.array();
    if (rho != rho_) {
      batch.P = proximal_matrix(rho);
      rho_ = rho;
    }
    const Start start = solver_ ? loop_.answers().start() : loop_.start();
    if (solver_) {
      solver_->update(batch);
    } else {
      batch.theta = batch.l.slope || batch.u.slope ? batch.theta : Array{};
      solver_.emplace(batch, loop_.options());
    }
    solver_->solve(start, loop_.answers().view());
  }

 private:
  Matrix proximal_matrix(double rho) {
    loop_.device().run({P_count_, P_.width(),
                        batch::Combine{.out = P_.vectors(),
                                       .alpha = 1,
                                       .a = loop_.problem().P_values().vectors(),
                                       .beta = rho,
                                       .b = {diagonal_.data(), 0}}});
    const Pattern pattern =
        csc_pattern(qp_.layout.variables, qp_.layout.variables, qp_.P.starts, qp_.P.indices);
    if (qp_.P.values.varies()) {
      return {.pattern = pattern, .values = P_.array()};
    }
    shared_P_ = P_.buffer().download();
    return shared(pattern, shared_P_);
  }

  const Loop& loop_;
  const Formulation& qp_;
  Index width_, P_count_;
  Table P_, cost_, q_;
  Buffer<double> diagonal_;
  std::vector<double> shared_P_;
  double rho_ = 0;
  std::optional<Solver> solver_;
};

class Hedging {
 public:
  Hedging(const System& system, const Loop& loop, const Tree& tree)
      : loop_(loop),
        device_(loop.device()),
        count_(tree.count()),
        inputs_(system.inputs),
        width_(tree.stages() * system.inputs),
        curvature_(curvature(system, tree)),
        rho_(kFirstStep * curvature_),
        subproblems_(loop, width_),
        v_(device_, count_, width_),
        mean_(device_, count_, width_),
        agreed_(device_, count_, width_),
        work_(device_, count_, width_),
        errors_(device_, count_, (2 * width_) + std::ssize(kEndings)),
        worst_(device_, 1, errors_.width()),
        all_(device_, tree.nodes[0], tree.probabilities, errors_.width()),
        anderson_(device_, all_, count_, width_) {
    for (const std::vector<std::int32_t>& nodes : tree.nodes) {
      stages_.emplace_back(device_, nodes, tree.probabilities, inputs_);
    }
    device_.run({count_, width_, fill(v_.vectors(), 0)});
  }

  Plan run(const Robust& robust, bool may_give_up) {
    Plan plan{.method = RobustMethod::hedging};
    while (true) {
      play_round(plan);
      const bool failed = plan.status != Status::solved && (may_give_up || plan.status != Status::relaxed);
      if (failed || std::max(plan.primal_residual, plan.dual_residual) <= robust.tolerance) {
        break;
      }
      if (plan.rounds == robust.max_rounds) {
        plan.status = Status::iteration_limit;
        break;
      }
      if (!adapt_step(plan)) {
        combine(work_.vectors(), 1, loop_.answers().x.vectors(), -1, mean_.vectors());
        anderson_.advance(v_.vectors(), work_.vectors());
      }
    }
    device_.run({count_, width_, copy(loop_.answers().x.vectors(), agreed_.vectors())});
    return plan;
  }

 private:
  void combine(batch::Vectors out, double alpha, batch::Vectors a, double beta, batch::Vectors b) const {
    device_.run({count_, width_, batch::Combine{.out = out, .alpha = alpha, .a = a, .beta = beta, .b = b}});
  }

  /// out is the mean of `in` over each node.
  void project(const Table& out, batch::Vectors in) const {
    for (Index stage = 0; stage < std::ssize(stages_); ++stage) {
      stages_[stage].project(out.vectors().from(stage * inputs_), inputs_, in.from(stage * inputs_));
    }
  }

  void play_round(Plan& plan) {
    project(mean_, v_.vectors());
    combine(work_.vectors(), 1, v_.vectors(), -2, mean_.vectors());
    subproblems_.solve(rho_, work_.vectors());
    project(agreed_, loop_.answers().x.vectors());
    measure(plan);
    ++plan.rounds;
    if (loop_.options().progress) {
      loop_.options().progress(count_, count_);
    }
  }

  /// Brings the two residuals and the worst status to the host.
  void measure(Plan& plan) const {
    const batch::Vectors errors = errors_.vectors();
    combine(errors, 1, loop_.answers().x.vectors(), -1, agreed_.vectors());
    combine(errors.from(width_), 1, agreed_.vectors(), -1, mean_.vectors());
    // NOLINTNEXTLINE(cppcoreguidelines-pro-type-reinterpret-cast): a status is its 8-bit code.
    const auto* codes = reinterpret_cast<const std::int8_t*>(loop_.answers().status.data());
    for (Index k = 0; k < std::ssize(kEndings); ++k) {
      const std::uint32_t set = 1U << static_cast<std::uint32_t>(kEndings.at(k));
      device_.run(
          {count_, 1,
           batch::Mark{.out = errors.from((2 * width_) + k), .codes = codes, .set = set, .inside = 1}});
    }
    all_.largest(worst_.vectors(), worst_.width(), errors);
    const std::vector<double> worst = worst_.buffer().download();
    const auto marks = worst.begin() + (2 * width_);
    plan.primal_residual = *std::max_element(worst.begin(), worst.begin() + width_);
    plan.dual_residual = rho_ / curvature_ * *std::max_element(worst.begin() + width_, marks);
    const auto ending = std::find(marks, worst.end(), 1.0);
    plan.status = ending == worst.end() ? Status::solved : kEndings.at(ending - marks);
  }

  /// Where the residuals call for another rho, takes a plain step, changes rho and keeps the multipliers.
  bool adapt_step(const Plan& plan) {
    const double ratio = plan.primal_residual / plan.dual_residual;
    const double rho = rho_ * std::clamp(std::sqrt(ratio), 1 / kImbalance, kImbalance);
    const bool balanced = ratio <= kImbalance && ratio >= 1 / kImbalance;
    const bool extreme = std::max(rho / curvature_, curvature_ / rho) > kMaxStepRatio;
    if (plan.rounds % kRoundsBetweenSteps != 0 || balanced || extreme) {
      return false;
    }
    const batch::Vectors multipliers = work_.vectors();  // Divided by the old rho.
    combine(multipliers, 1, v_.vectors(), -1, mean_.vectors());
    combine(multipliers, 1, multipliers, 1, errors_.vectors());
    combine(v_.vectors(), 1, agreed_.vectors(), rho_ / rho, multipliers);
    rho_ = rho;
    anderson_.restart();
    return true;
  }

  const Loop& loop_;
  Device& device_;
  Index count_, inputs_, width_;
  double curvature_, rho_;
  Subproblems subproblems_;
  Table v_, mean_;
  Table agreed_;  ///< The mean of the last round's inputs.
  Table work_;
  Table errors_;  ///< u - agreed, agreed - mean, and a mark for each ending.
  Table worst_;
  Reduction all_;
  std::vector<Reduction> stages_;
  Anderson anderson_;
};

}  // namespace

Plan solve_by_hedging(const System& system, const Loop& loop, const Tree& tree, const Robust& robust,
                      bool may_give_up) {
  return Hedging(system, loop, tree).run(robust, may_give_up);
}

}  // namespace proxflock::mpc
