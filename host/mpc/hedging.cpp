// Progressive hedging, as a fixed-point iteration on v = mean + multiplier / rho. A mean is over a node's
// scenarios, weighted by probability times rho, and the multipliers of a node have the expectation zero. A
// round solves, for all scenarios,
//
//     minimise  cost + sum(rho (u^2 / 2 + (v - 2 mean(v)) u)),
//
// and the residual u - mean(v) is the plain step in v.
#include <array>

#include "host/mpc/anderson.hpp"
#include "host/mpc/robust.hpp"
#include "host/mpc/subproblems.hpp"

namespace proxflock::mpc {
namespace {

/// Later stages add to the curvature of stage 0, so rho starts at this multiple of it.
constexpr double kFirstStep = 2;
/// Every so many rounds, where one residual is that many times the other, rho moves by the square root of
/// their ratio, and at most by that factor.
constexpr int kRoundsBetweenSteps = 5;
constexpr double kImbalance = 5;
/// A scenario that its own bounds hold away from the mean pulls the others along only as fast as its
/// multiplier grows. So where a round leaves most of the disagreement, the entries that are far out get a
/// larger rho of their own. On carts that brake before a wall, that cut the rounds from up to 100 to
/// under 50.
constexpr double kStalledShare = 0.8;
constexpr double kFarOutShare = 0.3;
constexpr double kOwnStepFactor = 30;
constexpr int kRoundsBetweenOwnSteps = 3;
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

class Hedging {
 public:
  Hedging(const System& system, const Loop& loop, const Tree& tree)
      : loop_(loop),
        device_(loop.device()),
        count_(tree.count()),
        inputs_(system.inputs),
        width_(tree.stages() * system.inputs),
        curvature_(curvature(system, tree)),
        subproblems_(loop, width_),
        state_(device_, count_, kParts * width_),
        figures_(device_, count_, (3 * width_) + std::ssize(kEndings)),
        worst_(device_, 1, figures_.width()),
        all_(device_, tree.nodes[0], tree.probabilities, figures_.width()),
        anderson_(device_, all_, count_, width_) {
    for (const std::vector<std::int32_t>& nodes : tree.nodes) {
      stages_.emplace_back(device_, nodes, tree.probabilities, inputs_);
    }
    run(fill(v_, 0));
    run(fill(rho_, kFirstStep * curvature_));
    use_steps();
  }

  Plan solve(const Robust& robust, bool may_give_up) {
    Plan plan{.method = RobustMethod::hedging};
    while (true) {
      const double earlier_primal = plan.primal_residual;
      play_round(plan);
      const bool failed = plan.status != Status::solved && (may_give_up || plan.status != Status::relaxed);
      if (failed || std::max(plan.primal_residual, plan.dual_residual) <= robust.tolerance) {
        break;
      }
      if (plan.rounds == robust.max_rounds) {
        plan.status = Status::iteration_limit;
        break;
      }
      if (!adapt_steps(plan, earlier_primal)) {
        combine(work_, 1, u_, -1, mean_);
        run(batch::Product{.out = spare_, .a = work_, .b = rho_});
        anderson_.advance(v_, work_, spare_);
      }
    }
    run(copy(u_, agreed_));
    return plan;
  }

 private:
  static constexpr Index kParts = 6;

  template <class Body>
  void run(const Body& body) const {
    device_.run({count_, width_, body});
  }

  void combine(batch::Vectors out, double alpha, batch::Vectors a, double beta, batch::Vectors b) const {
    run(batch::Combine{.out = out, .alpha = alpha, .a = a, .beta = beta, .b = b});
  }

  /// out is the expectation of `in` over each node.
  void expect(batch::Vectors out, batch::Vectors in) const {
    for (Index stage = 0; stage < std::ssize(stages_); ++stage) {
      stages_[stage].project(out.from(stage * inputs_), inputs_, in.from(stage * inputs_));
    }
  }

  void take_mean(batch::Vectors out, batch::Vectors in) const {
    run(batch::Product{.out = work_, .a = in, .b = rho_});
    expect(out, work_);
    run(batch::Product{.out = out, .a = out, .b = expected_rho_, .divide = true});
  }

  void use_steps() {
    expect(expected_rho_, rho_);
    subproblems_.set_steps(rho_, same_steps_);
    anderson_.restart();
  }

  void play_round(Plan& plan) {
    take_mean(mean_, v_);
    combine(work_, 1, v_, -2, mean_);
    run(batch::Product{.out = work_, .a = work_, .b = rho_});
    subproblems_.solve(work_);
    take_mean(agreed_, u_);
    measure(plan);
    ++plan.rounds;
    if (loop_.options().progress) {
      loop_.options().progress(count_, count_);
    }
  }

  /// Brings the two residuals, the largest rho and the worst status to the host.
  void measure(Plan& plan) {
    combine(disagreement_, 1, u_, -1, agreed_);
    combine(movement_, 1, agreed_, -1, mean_);
    run(batch::Product{.out = movement_, .a = movement_, .b = expected_rho_});
    for (Index k = 0; k < std::ssize(kEndings); ++k) {
      device_.run({count_, 1, mark(marks_.from(k), loop_.answers().status.span(), kEndings.at(k))});
    }
    all_.largest(worst_.vectors(), worst_.width(), figures_.vectors());
    const std::vector<double> worst = worst_.download();
    const auto largest = [&](Index part) {
      return std::ranges::max(std::span(worst).subspan(part * width_, width_));
    };
    plan.primal_residual = largest(0);
    plan.dual_residual = largest(1) / curvature_;
    largest_step_ = largest(2) / curvature_;
    const auto marks = worst.begin() + (3 * width_);
    const auto ending = std::find(marks, worst.end(), 1.0);
    plan.status = ending == worst.end() ? Status::solved : kEndings.at(ending - marks);
  }

  /// Returns whether the residuals called for other steps.
  bool adapt_steps(const Plan& plan, double earlier_primal) {
    const double ratio = plan.primal_residual / plan.dual_residual;
    const int rounds = plan.rounds - last_change_;
    const bool stalled = ratio > kImbalance && plan.primal_residual > kStalledShare * earlier_primal;
    const double factor = std::clamp(std::sqrt(ratio), 1 / kImbalance, kImbalance);
    const bool rises = ratio > kImbalance && same_steps_;
    const bool falls = ratio < 1 / kImbalance && largest_step_ * factor > 1 / kMaxStepRatio;
    if (stalled && rounds >= kRoundsBetweenOwnSteps) {
      run(batch::Threshold{.out = spare_,
                           .in = disagreement_,
                           .limit = kFarOutShare * plan.primal_residual,
                           .above = kOwnStepFactor,
                           .below = 1});
      same_steps_ = false;
    } else if (rounds >= kRoundsBetweenSteps && (rises || falls)) {
      run(fill(spare_, factor));
    } else {
      return false;
    }
    scale_steps(spare_);
    last_change_ = plan.rounds;
    return true;
  }

  /// Takes a plain step, then scales rho, up to its limit, and keeps the multipliers.
  void scale_steps(batch::Vectors factors) {
    run(fill(work_, kMaxStepRatio * curvature_));
    run(batch::Product{.out = work_, .a = work_, .b = rho_, .divide = true});
    run(batch::Clip{.out = factors, .in = factors, .lower = factors, .upper = work_});
    combine(work_, 1, v_, -1, mean_);
    combine(work_, 1, work_, 1, disagreement_);
    run(batch::Product{.out = work_, .a = work_, .b = factors, .divide = true});
    combine(v_, 1, agreed_, 1, work_);
    run(batch::Product{.out = rho_, .a = rho_, .b = factors});
    use_steps();
  }

  [[nodiscard]] batch::Vectors part(const Table& table, Index k) const {
    return table.vectors().from(k * width_);
  }

  const Loop& loop_;
  Device& device_;
  Index count_, inputs_, width_;
  double curvature_;
  Subproblems subproblems_;
  Table state_;
  Table figures_, worst_;  ///< What `measure` reduces, and its largest magnitudes.
  Groups all_;
  std::vector<Groups> stages_;
  Anderson anderson_;

  batch::Vectors u_ = loop_.answers().x.vectors();
  batch::Vectors v_ = part(state_, 0);
  batch::Vectors mean_ = part(state_, 1);    ///< Of v.
  batch::Vectors agreed_ = part(state_, 2);  ///< The mean of u.
  batch::Vectors expected_rho_ = part(state_, 3);
  batch::Vectors work_ = part(state_, 4);
  batch::Vectors spare_ = part(state_, 5);
  batch::Vectors disagreement_ = part(figures_, 0);
  batch::Vectors movement_ = part(figures_, 1);
  batch::Vectors rho_ = part(figures_, 2);
  batch::Vectors marks_ = part(figures_, 3);  ///< One for each ending.

  bool same_steps_ = true;
  double largest_step_ = 0;  ///< Relative to the curvature.
  int last_change_ = 0;      ///< The round after which rho last changed.
};

}  // namespace

Plan solve_by_hedging(const System& system, const Loop& loop, const Tree& tree, const Robust& robust,
                      bool may_give_up) {
  return Hedging(system, loop, tree).solve(robust, may_give_up);
}

}  // namespace proxflock::mpc
