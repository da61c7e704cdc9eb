// A controller's state on its device, from one step to the next.
#pragma once

#include <memory>
#include <optional>

#include "host/mpc/device_problem.hpp"
#include "host/mpc/rescue.hpp"
#include "proxflock/solver.hpp"

namespace proxflock::mpc {

/// The answers of a batch, on the device.
struct Answers {
  Table x, y, z;
  Buffer<double> objective, primal_residual, dual_residual, duality_gap;
  Buffer<Status> status;
  Buffer<std::int32_t> iterations;
  Buffer<Method> method;
  Memory memory;

  Answers(Device& device, const Shape& shape);
  [[nodiscard]] ResultView view() const;
  [[nodiscard]] Start start() const { return {.x = x.array(), .y = y.array(), .z = z.array()}; }
  [[nodiscard]] Result download(const Shape& shape) const;
};

class Loop {
 public:
  /// The system outlives it.
  Loop(const System& system, std::shared_ptr<const Formulation> formulation, Options options, Index count);

  /// Changes to a formulation with other parameters, which must all be set again. The plans are kept.
  void reformulate(std::shared_ptr<const Formulation> formulation);

  /// Solves at the problem's parameters, warm from the last plan. `out` is on the device. Without `wait` a
  /// GPU's work is only queued, and no scenario is rescued.
  Info solve(const ResultView& out, bool wait = true);
  /// Ends at once the solves that are queued.
  void abandon() noexcept;
  /// Takes the plan and the input to apply from the answers, and prepares the next step's warm start.
  /// The residuals are wherever the solve wrote them.
  void advance(std::span<double> primal_residual);
  /// Forgets the scenarios whose guard is not NaN; all of them without one.
  void forget(batch::Vectors guard = {});
  /// Makes the last inputs the u[-1] of the next solve.
  void use_last_inputs() const;

  [[nodiscard]] Device& device() const { return *device_; }
  /// For a solver on the problem's arrays.
  [[nodiscard]] const Options& options() const { return options_; }
  [[nodiscard]] const Shape& shape() const { return shape_; }
  [[nodiscard]] const DeviceProblem& problem() const { return *problem_; }
  [[nodiscard]] const Answers& answers() const { return answers_; }
  [[nodiscard]] Start start() const;
  [[nodiscard]] const Table& plan() const { return plan_; }
  [[nodiscard]] const Table& inputs() const { return inputs_; }

 private:
  void gather(const Table& out, const Table& in, const Indices& entries) const;

  std::unique_ptr<Device> device_;
  Options options_;
  Shape shape_;
  std::unique_ptr<DeviceProblem> problem_;
  std::optional<Solver> solver_;
  std::optional<Rescue> rescue_;
  Answers answers_;
  bool warm_ = false;
  Table start_x_, start_y_, start_z_;
  Table plan_, inputs_;
  Table fallback_;  ///< The plan for a step without a point: the rest of the last one, then zeros.
  Table u_min_, u_max_;
  Indices later_variable_, later_row_, later_input_;
};

}  // namespace proxflock::mpc
