#include "host/mpc/robust.hpp"

#include <map>
#include <numeric>
#include <stdexcept>
#include <string>
#include <utility>

#include "host/mpc/risk.hpp"

namespace proxflock::mpc {
namespace {

/// Probabilities that were rounded to float32, or to four digits, still pass.
constexpr double kProbabilityTolerance = 1e-3;
/// Typical counts of batch rounds: where the scenarios share one stage, and where they form a deeper tree or
/// an input has a linear cost.
constexpr double kTwoStageRounds = 15;
constexpr double kTreeRounds = 150;
/// After this many, `automatic` turns to the single QP.
constexpr int kPatientRounds = 200;
/// The single QP, on one lane, takes about as long as this many warm rounds would on one lane.
constexpr double kSingleQpRounds = 3;
/// The scenarios that advance at once. They are fixed, so that the choice does not depend on the machine.
constexpr Index kCpuWidth = 8;
constexpr Index kGpuWidth = 1024;

std::vector<double> read_probabilities(const Data& data, Index count, const Options& options) {
  if (!data.given()) {
    return std::vector<double>(count, 1 / static_cast<double>(count));
  }
  const Values given = read_field("probabilities", data, {.rows = count}, options).values;
  std::vector<double> probabilities(given.begin(), given.end());
  const double sum = std::reduce(probabilities.begin(), probabilities.end());
  if (!std::ranges::all_of(probabilities, [](double p) { return p >= 0; }) ||
      std::abs(sum - 1) > kProbabilityTolerance) {
    throw std::invalid_argument("probabilities: expected none below 0 and the sum 1, got the sum " +
                                std::to_string(sum));
  }
  for (double& p : probabilities) {
    p /= sum;
  }
  return probabilities;
}

/// A node is a history of labels.
std::vector<std::vector<std::int32_t>> read_nodes(const Data& tree, Index count, const Options& options) {
  std::vector<std::vector<std::int32_t>> nodes{std::vector<std::int32_t>(count, 0)};
  if (!tree.given()) {
    return nodes;
  }
  const Index stages = tree.shape[1];
  const Field labels = read_field("tree", tree, {.rows = stages}, options);
  for (Index k = 0; k < std::ssize(labels.values); ++k) {
    if (!std::isfinite(labels.values[k]) || (k % stages == 0 && labels.values[k] != labels.values[0])) {
      throw std::invalid_argument("tree: expected finite labels, and one label for all scenarios at stage 0");
    }
  }
  for (Index stage = 1; stage < stages; ++stage) {
    std::map<std::pair<std::int32_t, double>, std::int32_t> numbers;
    std::vector<std::int32_t> level(count);
    for (Index s = 0; s < count; ++s) {
      const std::pair history(nodes.back()[s], labels.values[(s * stages) + stage]);
      level[s] = numbers.try_emplace(history, static_cast<std::int32_t>(numbers.size())).first->second;
    }
    if (std::ssize(numbers) == count) {
      break;  // From here on nothing is shared.
    }
    nodes.push_back(std::move(level));
  }
  return nodes;
}

bool has_impossible_scenario(const Tree& tree) { return std::ranges::count(tree.probabilities, 0.0) > 0; }

/// Whether the cost of stage 0 is curved in each input, as the first scenario has it.
bool is_curved(const System& system) {
  const Index n = system.states;
  const Index m = system.inputs;
  const double* B = system.B.at(0, 0);
  for (Index i = 0; i < m; ++i) {
    double sum = system.R.at(0, 0)[i * (m + 1)] + system.R_rate.at(0, 0)[i * (m + 1)];
    for (Index k = 0; k < n; ++k) {
      sum += B[(k * m) + i] * B[(k * m) + i] * system.state_weight(0, 0)[k * (n + 1)];
    }
    if (!(sum > 0)) {
      return false;
    }
  }
  return true;
}

bool hedging_is_cheaper(const System& system, const Loop& loop, const Tree& tree) {
  const Index width = std::min(tree.count(), loop.device().memory() == Memory::host ? kCpuWidth : kGpuWidth);
  return (tree.stages() == 1 && is_curved(system) ? kTwoStageRounds : kTreeRounds) <
         kSingleQpRounds * static_cast<double>(width);
}

Plan solve(const System& system, const Loop& loop, const Tree& tree, const Robust& robust) {
  if (robust.method == RobustMethod::hedging) {
    return solve_by_hedging(system, loop, tree, robust, false);
  }
  int rounds = 0;
  if (robust.method == RobustMethod::automatic && robust.risk.is_mean() && !has_impossible_scenario(tree) &&
      hedging_is_cheaper(system, loop, tree)) {
    // Hedging cannot prove that no input suits all scenarios, or relax them together. The single QP can.
    Robust attempt = robust;
    attempt.max_rounds = std::min(robust.max_rounds, kPatientRounds);
    Plan plan = solve_by_hedging(system, loop, tree, attempt, true);
    if (plan.status == Status::solved) {
      return plan;
    }
    rounds = plan.rounds;
  }
  Plan plan = solve_as_one(system, loop, tree, robust.risk);
  plan.rounds = rounds;
  return plan;
}

bool has_diverged(const Loop& loop) {
  const Field l = loop.problem().l().download();
  const Field u = loop.problem().u().download();
  for (Index s = 0; s < loop.shape().count; ++s) {
    if (loop.problem().formulation().has_overflowed(l, u, s)) {
      return true;
    }
  }
  return false;
}

void give_to_all(const Loop& loop, const std::vector<double>& u) {
  const auto on_device = Buffer<double>::view_of(loop.device(), u);
  for (const Table* table : {&loop.inputs(), &loop.plan()}) {
    loop.device().run({loop.shape().count, std::ssize(u), copy(table->vectors(), {on_device.data(), 0})});
  }
}

/// The scenarios' first inputs are equal, unless they come from the plans of an earlier step. Their mean is
/// then the fallback. Either way the input is put within the hard bounds of every scenario.
std::vector<double> common_input(const Loop& loop, const Tree& tree) {
  const std::vector<double> inputs = loop.inputs().download();
  const Index size = loop.inputs().width();
  std::vector<double> mean(inputs.begin(), inputs.begin() + size);
  for (Index k = 0; k < std::ssize(inputs); ++k) {
    mean[k % size] += tree.probabilities[k / size] * (inputs[k] - inputs[k % size]);
  }
  give_to_all(loop, mean);
  loop.problem().keep_hard_bounds(loop.plan().vectors());
  // Where the scenarios' intervals meet, the one that moves the mean furthest moves it into all.
  const std::vector<double> plans = loop.plan().download();
  std::vector<double> u = mean;
  for (Index k = 0; k < std::ssize(inputs); ++k) {
    const Index i = k % size;
    const double own = plans[(k / size * loop.plan().width()) + i];
    u[i] = std::abs(own - mean[i]) > std::abs(u[i] - mean[i]) ? own : u[i];
  }
  return u;
}

}  // namespace

Tree read_tree(const Robust& robust, const System& system, Scenarios& scenarios, const Options& options) {
  const Index horizon = system.horizon;
  check_risk(robust);
  if (!(robust.tolerance > 0) || robust.max_rounds < 1) {
    throw std::invalid_argument(robust.max_rounds < 1 ? "max_rounds: expected at least 1"
                                                      : "tolerance: expected a positive number");
  }
  if (const Data& data = robust.probabilities; data.given()) {
    if (data.staged || data.shape.size() != 1 || data.shape[0] != std::ssize(data.values)) {
      throw std::invalid_argument("probabilities: expected a vector, with an entry for each scenario");
    }
    scenarios.include("probabilities", data.shape[0]);
  }
  if (const Data& data = robust.tree; data.given()) {
    if (data.shape.size() != 2 || data.shape[1] < 1 || data.shape[1] > horizon) {
      throw std::invalid_argument("tree: expected the shape (scenarios, stages), with 1 to " +
                                  std::to_string(horizon) + " stages");
    }
    scenarios.include("tree", check_shape("tree", data, {.rows = data.shape[1]}));
  }
  if (scenarios.count() == 0) {
    throw std::invalid_argument("x0: a robust step needs at least one scenario");
  }
  Tree tree{.probabilities = read_probabilities(robust.probabilities, scenarios.count(), options),
            .nodes = read_nodes(robust.tree, scenarios.count(), options)};
  if (robust.method == RobustMethod::hedging && has_impossible_scenario(tree)) {
    throw std::invalid_argument(
        "probabilities: hedging needs them positive; the method \"single\" allows zeros");
  }
  return tree;
}

Plan plan_robustly(const System& system, Loop& loop, const Tree& tree, const Robust& robust) {
  Plan plan = solve(system, loop, tree, robust);
  if (plan.status == Status::infeasible && has_diverged(loop)) {
    plan.status = Status::invalid_data;
  }
  loop.take_plan(loop.answers());
  loop.advance(loop.answers());
  plan.count = tree.count();
  plan.u = common_input(loop, tree);
  give_to_all(loop, plan.u);
  loop.answers().status.upload(std::vector(plan.count, plan.status));
  loop.forecast(loop.answers());
  plan.prediction = loop.prediction();
  plan.mean_cost = measure({}, tree.probabilities, plan.prediction.cost);
  plan.cost = measure(robust.risk, tree.probabilities, plan.prediction.cost);
  return plan;
}

}  // namespace proxflock::mpc
