#include "host/mpc/risk.hpp"

#include <Eigen/SparseCore>
#include <numeric>

#include "host/batch/arrays.hpp"
#include "host/cpu/backend.hpp"
#include "host/mpc/score.hpp"

namespace proxflock::mpc {

void check_risk(const Robust& robust, const System& system) {
  const Risk& risk = robust.risk;
  if (!(risk.level >= 0 && risk.level <= 1 && risk.weight >= 0 && risk.weight <= 1)) {
    refuse("risk", "expected a level and a weight from 0 to 1");
  }
  if (risk.is_mean()) {
    return;
  }
  if (robust.method == RobustMethod::hedging) {
    refuse("method", "hedging minimises the mean alone; a risk needs \"single\" or \"auto\"");
  }
  System copy = system;
  std::string quadratic;
  for (const SystemField& own : fields_of(copy)) {
    const bool squares = own.item.kind == Item::Kind::weight || own.name.ends_with("_quadratic");
    if (squares &&
        std::ranges::any_of(own.field->values, [](double w) { return w != 0 && std::isfinite(w); })) {
      quadratic += (quadratic.empty() ? "" : ", ") + own.name;
    }
  }
  if (!quadratic.empty()) {
    refuse("risk", "CVaR and the worst case need linear costs, and these quadratic weights are not zero: " +
                       quadratic + ". Use x_cost, u_cost and linear soft weights");
  }
}

double measure(const Risk& risk, std::span<const double> probabilities, std::span<const double> costs) {
  const double mean = std::inner_product(probabilities.begin(), probabilities.end(), costs.begin(), 0.0);
  if (risk.is_mean() || std::isnan(mean)) {
    return mean;
  }
  std::vector<std::size_t> order(costs.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, std::greater{}, [&](std::size_t s) { return costs[s]; });
  double tail = risk.level == 1 ? costs[order.front()] : 0;
  double left = 1 - risk.level;
  for (const std::size_t s : order) {
    const double share = std::min(probabilities[s], left);
    tail += share > 0 ? share * costs[s] / (1 - risk.level) : 0;
    left -= share;
  }
  return std::lerp(mean, tail, risk.weight);
}

std::vector<double> constant_costs(const Loop& loop) {
  const DeviceProblem& problem = loop.problem();
  const Formulation& qp = problem.formulation();
  const Parameters& theta = qp.parameters;
  std::vector<double> constants(loop.shape().count);
  if (qp.layout.form == Form::sparse || theta.x_cost.stages == 0) {
    return constants;
  }
  // The condensed form leaves out the cost of the free response.
  const batch::ControlModel model = model_on(*make_cpu_device(1), qp.system);
  const std::vector<double> all = problem.theta().download();
  const std::vector<double> u(qp.system.inputs);
  std::vector<double> next(qp.system.states);
  for (Index s = 0; s < std::ssize(constants); ++s) {
    const double* own = &all[s * theta.width()];
    std::vector<double> x(own + theta.state.offset, own + theta.state.offset + theta.state.size);
    for (Index k = 0; k < qp.system.horizon; ++k) {
      model.advance(s, k, x.data(), u.data(), theta.c.stages > 0 ? own + theta.c.at(k) : nullptr,
                    next.data());
      x.swap(next);
      constants[s] += std::inner_product(x.begin(), x.end(), own + theta.x_cost.at(k), 0.0);
    }
  }
  return constants;
}

void add_risk(const Risk& risk, std::span<const double> probabilities, std::vector<ScenarioCost> costs,
              Problem& problem) {
  const auto count = static_cast<double>(costs.size());
  std::vector<Eigen::Triplet<double, Index>> entries;
  for_entries(problem.A.pattern(),
              [&](int i, int j, int k) { entries.emplace_back(i, j, problem.A.values[k]); });
  std::ranges::fill(problem.q, 0);
  const auto add_variable = [&](double lower, double price) {
    problem.q.push_back(price);
    problem.lb.push_back(lower);
    problem.ub.push_back(kInfinity);
    return std::ssize(problem.q) - 1;
  };
  const Index threshold = add_variable(-kInfinity, count * risk.weight);
  for (std::size_t s = 0; s < costs.size(); ++s) {
    ScenarioCost& cost = costs[s];
    for (const auto& [row, price] : cost.soft_rows) {
      for (const double side : {-1.0, 1.0}) {
        if (std::abs((side < 0 ? problem.l : problem.u)[row]) != kInfinity) {
          entries.emplace_back(row, cost.terms.emplace_back(add_variable(0, 0), price).first, -side);
        }
      }
    }
    const Index row = std::ssize(problem.l);
    problem.l.push_back(-kInfinity);
    problem.u.push_back(-cost.constant);
    entries.emplace_back(row, threshold, -1);
    if (risk.level < 1) {
      entries.emplace_back(row, add_variable(0, count * risk.weight * probabilities[s] / (1 - risk.level)),
                           -1);
    }
    for (const auto& [variable, price] : cost.terms) {
      problem.q[variable] += count * (1 - risk.weight) * probabilities[s] * price;
      if (price != 0) {
        entries.emplace_back(row, variable, price);
      }
    }
  }
  const Index n = std::ssize(problem.q);
  Eigen::SparseMatrix<double> A(std::ssize(problem.l), n);
  A.setFromTriplets(entries.begin(), entries.end());
  problem.A = {A.rows(),
               n,
               {A.outerIndexPtr(), A.outerIndexPtr() + n + 1},
               {A.innerIndexPtr(), A.innerIndexPtr() + A.nonZeros()},
               {A.valuePtr(), A.valuePtr() + A.nonZeros()}};
  problem.P = {n, n, std::vector<std::int32_t>(n + 1)};
}

}  // namespace proxflock::mpc
