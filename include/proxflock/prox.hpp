// Batched proximal operators, and the proximal point iteration. The prox of g with the step gamma is
//
//     the minimiser over p of  gamma * g(p) + |p - x|^2 / 2
//
// `x` is `batched`, or `shared` for one vector. A parameter is a `constant`, or is `shared` or `batched` with
// a value for each entry or one for all. Of the options, `device`, `threads` and `stream` apply. A bad shape,
// a negative or NaN gamma, or an empty interval throws std::invalid_argument; in device memory, which the
// host cannot check, such a value gives NaN.
#pragma once

#include <functional>
#include <span>
#include <vector>

#include "proxflock/options.hpp"
#include "proxflock/views.hpp"

namespace proxflock::prox {

/// Room for as many values as x has. It may be x itself. Where the options give a stream, work on device
/// memory may still be queued there on return.
struct Output {
  std::span<double> values{};
  Memory memory = Memory::host;
};

/// g is the sum of magnitudes: each entry moves towards zero by gamma, and stops there.
void l1(const Array& x, const Array& gamma, const Output& out, const Options& options = {});
/// g is an instance's Euclidean norm, not squared. It takes one gamma for each instance.
void l2(const Array& x, const Array& gamma, const Output& out, const Options& options = {});
/// g counts the nonzeros: an entry stays where |x| > sqrt(2 gamma). At the tie it becomes zero.
void l0(const Array& x, const Array& gamma, const Output& out, const Options& options = {});
/// The projection on [lower, upper]. An omitted bound is no bound.
void box(const Array& x, const Array& lower, const Array& upper, const Output& out,
         const Options& options = {});
/// The projection on the second-order cone {s : s[0] >= |s[1:]|}.
void cone(const Array& x, const Output& out, const Options& options = {});

/// One step of the iteration.
struct Step {
  double gamma = 1;
  double accuracy = 0;  ///< How far from the true prox the operator's answer may be. Zero asks for exactness.
};

/// Writes the prox of every instance of `x` to `out`. Both are on the host.
using Operator = std::function<void(const Array& x, Step step, const Output& out)>;
/// Step k, from zero. The iteration converges where the accuracies have a finite sum.
using Schedule = std::function<Step(int k)>;

/// gamma * growth^k, and accuracy * decay^k. A growth above 1 makes a linear rate superlinear.
[[nodiscard]] Schedule geometric(double gamma, double growth = 1, double accuracy = 0, double decay = 0.5);

struct Limits {
  /// On an instance's residual, (|the step's change| + accuracy) / gamma, which bounds a subgradient.
  double tolerance = 1e-10;
  int max_iterations = 100;
  bool keep_history = true;
};

struct Iteration {
  std::vector<double> x;
  std::vector<int> iterations;    ///< By instance.
  std::vector<char> converged;    ///< By instance.
  std::vector<double> gamma;      ///< By step.
  std::vector<double> residuals;  ///< By step, then instance.
  std::vector<double> history;    ///< x0, then x after each step.
};

/// x <- prox(x), from `x0` on the host. An instance stays where it is once it has converged or is not finite.
[[nodiscard]] Iteration ppa(const Operator& prox, const Array& x0, const Schedule& schedule,
                            const Limits& limits = {});

}  // namespace proxflock::prox
