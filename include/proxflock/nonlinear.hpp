// Model predictive control with the dynamics x[k+1] = f(x[k], u[k]) + c, and otherwise as in mpc.hpp. A step
// linearises about the last plan, and solves the QPs of all scenarios, once or until they converge.
#pragma once

#include <functional>
#include <memory>

#include "proxflock/mpc.hpp"

namespace proxflock::mpc {

/// Where the dynamics are wanted: at every stage of every scenario, in order.
struct Points {
  Index count = 0;
  std::span<const double> x{};  ///< (scenario, horizon, state)
  std::span<const double> u{};  ///< (scenario, horizon, input)
  Memory memory = Memory::host;
};

/// Views, on either device, that stay valid until the dynamics are next called or the step ends.
struct Linearisation {
  Data next{};  ///< (scenario, horizon, state)
  Data A{};     ///< (scenario, horizon, state, state): its derivative in x.
  Data B{};     ///< (scenario, horizon, state, input)
};

/// It runs on the caller's thread. An exception from it ends the step, and leaves the memory as it was.
using Dynamics = std::function<Linearisation(const Points&)>;
/// Writes the next states, (scenario, state), for a simulation. Its points have one stage, on the host.
using NonlinearPlant = std::function<void(const Points&, std::span<double> next)>;

struct Nonlinear {
  Index states = 0;
  Index inputs = 0;
  int iterations = 1;       ///< The most QPs in a step. One is the real-time iteration.
  double tolerance = 1e-7;  ///< On `NonlinearStep::change`.
};

/// A plan to linearise about, as `shifted` gives: (horizon, state) and (horizon, input), or by scenario.
/// An entry that is omitted or NaN is the controller's own.
struct Guess {
  Data states{}, inputs{};
};

/// Its result is that of the last QP, with the true cost as its objective and the Newton steps of them all.
struct NonlinearStep : Step {
  std::vector<double> defect{};  ///< By scenario: the largest violation of the true dynamics.
  /// By scenario: how far the last QP moved any entry of the plan, over 1 plus its size. A plan has converged
  /// where that is within the tolerance.
  std::vector<double> change{};
};

/// Room for a step. Where it is on a GPU, the dynamics get their points there, in its last two arrays.
struct NonlinearStepView : StepView {
  std::span<double> defect{}, change{};
  std::span<double> point_states{}, point_inputs{};
};

/// A scenario whose QP has no point, or whose dynamics fail along the whole step, gets that status or
/// `numerical_error`, and the previous plan's next input. Its next step starts afresh.
class NonlinearController {
 public:
  /// The model has no A and no B.
  NonlinearController(Dynamics dynamics, const Model& model, const Nonlinear& settings,
                      const Options& options = {});
  NonlinearController(const NonlinearController& other);
  NonlinearController& operator=(const NonlinearController& other);
  NonlinearController(NonlinearController&& other) noexcept;
  NonlinearController& operator=(NonlinearController&& other) noexcept;
  ~NonlinearController();

  /// These are as in `Controller`. A step always waits.
  void update(const Model& changes);
  [[nodiscard]] NonlinearStep step(const Data& x0, const Changes& changes = {}, const Guess& guess = {});
  Info step(const Data& x0, const Changes& changes, const Guess& guess, const NonlinearStepView& out);
  /// The plant is `plant`, or else the dynamics at stage 0, and the simulation has none.
  [[nodiscard]] Run simulate(const Data& x0, const Simulation& simulation, const NonlinearPlant& plant = {});
  void reset();
  void reset(std::span<const std::uint8_t> mask);
  void reset_indices(std::span<const Index> indices);
  [[nodiscard]] StoredArrays save() const;
  [[nodiscard]] static NonlinearController restore(Dynamics dynamics, const StoredArrays& saved,
                                                   const Options& options = {});

  [[nodiscard]] Dimensions dimensions() const;
  [[nodiscard]] Shape shape(Index scenarios) const;
  [[nodiscard]] std::span<const std::string> warnings() const;

 private:
  struct State;
  explicit NonlinearController(std::unique_ptr<State> state);

  std::unique_ptr<State> state_;
};

}  // namespace proxflock::mpc
