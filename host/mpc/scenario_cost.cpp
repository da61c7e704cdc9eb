#include "host/mpc/scenario_cost.hpp"

#include <map>
#include <numeric>

#include "host/cpu/backend.hpp"
#include "host/mpc/score.hpp"
#include "host/mpc/weights.hpp"

namespace proxflock::mpc {
namespace {

/// What the condensed form leaves out of a linear cost: that of the free response.
double free_cost(const Formulation& qp, const batch::ControlModel& model, Index scenario, const double* own) {
  const Parameters& theta = qp.parameters;
  const std::vector<double> u(qp.system.inputs);
  std::vector<double> x(own + theta.state.offset, own + theta.state.offset + theta.state.size);
  std::vector<double> next(x.size());
  double cost = 0;
  for (Index k = 0; k < qp.system.horizon; ++k) {
    model.advance(scenario, k, x.data(), u.data(), theta.c.stages > 0 ? own + theta.c.at(k) : nullptr,
                  next.data());
    x.swap(next);
    cost += std::inner_product(x.begin(), x.end(), own + theta.x_cost.at(k), 0.0);
  }
  return cost;
}

void write_linear(const DeviceProblem& problem, std::vector<ScenarioCost>& costs) {
  const Formulation& qp = problem.formulation();
  const Field q = problem.q().download();
  for (Index s = 0; s < std::ssize(costs); ++s) {
    for (Index j = 0; j < q.size; ++j) {
      costs[s].linear.terms.emplace_back(j, q.at(s, 0)[j]);
    }
  }
  if (qp.layout.form == Form::condensed && qp.parameters.x_cost.stages > 0) {
    const batch::ControlModel model = model_on(*make_cpu_device(1), qp.system);
    const std::vector<double> theta = problem.theta().download();
    for (Index s = 0; s < std::ssize(costs); ++s) {
      costs[s].linear.constant = free_cost(qp, model, s, &theta[s * qp.parameters.width()]);
    }
  }
}

/// The squares are of the errors themselves, so that a distant reference cancels no digits.
class QuadraticCosts {
 public:
  explicit QuadraticCosts(const DeviceProblem& problem)
      : qp_(problem.formulation()), theta_(problem.theta().download()) {}

  void write(Index s, ScenarioCost& cost) {
    const System& system = qp_.system;
    const Parameters& slots = qp_.parameters;
    const Index n = system.states;
    const Index m = system.inputs;
    for (Index k = 0; k < system.horizon; ++k) {
      const auto given = [&](const Slot& slot) {
        return slot.stages > 0 ? &theta_[(s * slots.width()) + slot.at(k)] : nullptr;
      };
      const Index u = k * m;
      const Index x = qp_.layout.planned + (k * n);
      const bool last = system.Q_final.given && k == system.horizon - 1;
      add_prices(u, m, given(slots.u_cost), cost);
      add_prices(x, n, given(slots.x_cost), cost);
      add_squares(root(last ? "Q_final" : "Q", system.state_weight(s, k), n), {x, n, given(slots.x_ref)},
                  cost);
      add_squares(root("R", system.R.at(s, k), m), {u, m, given(slots.u_ref)}, cost);
      add_squares(root("R_rate", system.R_rate.at(s, k), m),
                  k == 0 ? Error{u, m, given(slots.u_prev)} : Error{u, m, nullptr, true}, cost);
    }
  }

 private:
  /// Some variables, less a reference or the variables before them.
  struct Error {
    Index first, size;
    const double* reference;
    bool is_rate = false;
  };

  const std::vector<double>& root(std::string_view name, const double* weight, Index order) {
    const auto [found, added] = roots_.try_emplace(weight);
    if (added) {
      found->second = weight_root(name, weight, order, qp_.system.precision);
    }
    return found->second;
  }

  static void add_prices(Index first, Index size, const double* prices, ScenarioCost& cost) {
    for (Index j = 0; prices != nullptr && j < size; ++j) {
      cost.linear.terms.emplace_back(first + j, prices[j]);
    }
  }

  static void add_squares(const std::vector<double>& root, const Error& error, ScenarioCost& cost) {
    for (Index start = 0; start < std::ssize(root); start += error.size) {
      Expression& square = cost.squares.emplace_back();
      for (Index j = 0; j < error.size; ++j) {
        const double entry = root[start + j];
        if (entry == 0) {
          continue;
        }
        square.terms.emplace_back(error.first + j, entry);
        if (error.is_rate) {
          square.terms.emplace_back(error.first + j - error.size, -entry);
        }
        square.constant -= error.reference != nullptr ? entry * error.reference[j] : 0;
      }
    }
  }

  const Formulation& qp_;
  std::vector<double> theta_;
  std::map<const double*, std::vector<double>> roots_;  ///< By where the weight lies.
};

}  // namespace

bool has_quadratic_cost(const System& system) {
  const auto weighs = [](const Field* weight) {
    return std::ranges::any_of(weight->values, [](double w) { return w != 0; });
  };
  const auto curves = [](const Limits& limits) {
    return std::ranges::any_of(limits.quadratic.values, [](double w) { return w != 0 && w != kInfinity; });
  };
  return std::ranges::any_of(std::array{&system.Q, &system.Q_final, &system.R, &system.R_rate}, weighs) ||
         std::ranges::any_of(system.limits, curves);
}

std::vector<ScenarioCost> scenario_costs(const DeviceProblem& problem) {
  const Formulation& qp = problem.formulation();
  std::vector<ScenarioCost> costs(problem.count());
  if (has_quadratic_cost(qp.system)) {
    QuadraticCosts quadratic(problem);
    for (Index s = 0; s < std::ssize(costs); ++s) {
      quadratic.write(s, costs[s]);
    }
  } else {
    write_linear(problem, costs);
  }
  for (Index s = 0; s < std::ssize(costs); ++s) {
    for (Index i = 0; i < qp.soft_linear.size; ++i) {
      const ScenarioCost::SoftRow row{i, qp.soft_linear.at(s, 0)[i], qp.soft_quadratic.at(s, 0)[i]};
      if (row.linear != kInfinity && row.quadratic != kInfinity) {
        costs[s].soft_rows.push_back(row);
      }
    }
  }
  return costs;
}

}  // namespace proxflock::mpc
