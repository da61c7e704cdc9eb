// The proximal point iteration, exact or inexact, over any operator.
#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "proxflock/prox.hpp"

namespace proxflock::prox {
namespace {

/// A growing step stops here, so that its products with the data stay finite.
constexpr double kMostGamma = 1e150;

void require(bool holds, const char* message) {
  if (!holds) {
    throw std::invalid_argument(message);
  }
}

Step checked(Step step) {
  require(step.gamma > 0 && std::isfinite(step.gamma), "gamma: expected a finite number above 0");
  require(step.accuracy >= 0 && std::isfinite(step.accuracy),
          "accuracy: expected a finite number of at least 0");
  return step;
}

/// Moves one instance. Returns the Euclidean length of the move.
double take(std::span<double> x, std::span<const double> next) {
  double length = 0;
  for (std::size_t j = 0; j < x.size(); ++j) {
    length = std::hypot(length, next[j] - x[j]);
    x[j] = next[j];
  }
  return length;
}

}  // namespace

Schedule geometric(double gamma, double growth, double accuracy, double decay) {
  checked({gamma, accuracy});
  require(growth >= 1 && std::isfinite(growth), "growth: expected a finite number of at least 1");
  require(decay >= 0 && decay < 1,
          "decay: expected a number from 0 to below 1, so that the errors have a sum");
  return [=](int k) {
    return Step{std::min(gamma * std::pow(growth, k), std::max(gamma, kMostGamma)),
                accuracy * std::pow(decay, k)};
  };
}

Iteration ppa(const Operator& prox, const Array& x0, const Schedule& schedule, const Limits& limits) {
  require(x0.given && !x0.constant && !x0.slope && x0.memory == Memory::host,
          "x0: expected plain values on the host");
  require(limits.tolerance >= 0, "tolerance: expected at least 0");
  require(limits.max_iterations >= 0, "max_iterations: expected at least 0");
  const auto count = static_cast<std::size_t>(x0.count == kShared ? 1 : x0.count);
  const auto length = static_cast<std::size_t>(x0.length);
  Iteration run{.x = {x0.data, x0.data + (count * length)},
                .iterations = std::vector<int>(count),
                .converged = std::vector<char>(count)};
  const auto remember = [&] {
    if (limits.keep_history) {
      run.history.insert(run.history.end(), run.x.begin(), run.x.end());
    }
  };
  Array x = x0;
  x.data = run.x.data();
  std::vector<double> next(run.x.size());
  std::vector<double> residuals(count);
  std::size_t running = count;
  remember();
  for (int k = 0; k < limits.max_iterations && running > 0; ++k) {
    const Step step = checked(schedule(k));
    prox(x, step, {next});
    for (std::size_t i = 0; i < count; ++i) {
      if (run.converged[i] != 0 || !std::isfinite(residuals[i])) {
        continue;
      }
      const double move =
          take(std::span(run.x).subspan(i * length, length), std::span(next).subspan(i * length, length));
      residuals[i] = (move + step.accuracy) / step.gamma;
      run.iterations[i] = k + 1;
      run.converged[i] = static_cast<char>(residuals[i] <= limits.tolerance);
      running -= run.converged[i] != 0 || !std::isfinite(residuals[i]) ? 1 : 0;
    }
    run.gamma.push_back(step.gamma);
    run.residuals.insert(run.residuals.end(), residuals.begin(), residuals.end());
    remember();
  }
  return run;
}

}  // namespace proxflock::prox
