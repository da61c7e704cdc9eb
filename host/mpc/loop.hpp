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
  Table x, y, z, w;
  Buffer<double> objective, primal_residual, dual_residual, duality_gap;
  Buffer<Status> status;
  Buffer<std::int32_t> iterations;
  Buffer<Method> method;
  Memory memory;

  Answers(Device& device, const Shape& shape);
  /// In checked arrays on that device, which outlive it.
  Answers(Device& device, const Shape& shape, const ResultView& view);
  [[nodiscard]] ResultView view() const;
  [[nodiscard]] Start start() const;
  [[nodiscard]] Result download(const Shape& shape) const;
};

/// What a loop carries from one step to the next, by scenario.
struct Memories {
  Index count = 0;
  std::vector<double> x{}, y{}, z{}, w{};  ///< The warm start; empty where there is none.
  std::vector<double> fallback{}, inputs{};
};

/// The mask of the listed ones among so many scenarios. A negative index counts from the end.
[[nodiscard]] std::vector<std::uint8_t> mask_of(std::span<const Index> indices, Index count);

class Loop {
 public:
  Loop(std::shared_ptr<const Formulation> formulation, Options options, Index count);

  /// Changes to another formulation, whose parameters must all be set again. The plans are kept, and so is
  /// the warm start of each variable and row that both have.
  void reformulate(std::shared_ptr<const Formulation> formulation);

  /// Solves at the problem's parameters. `out` is on the device. Without `wait` a GPU's work is only queued,
  /// and no scenario is rescued.
  Info solve(const Start& from, const ResultView& out, bool wait = true);
  /// Ends at once the solves that are queued.
  void abandon() noexcept;
  /// Takes the plan from the answers, or else the fallback.
  void take_plan(const Answers& answers) const;
  /// Takes the input to apply from the plan, and prepares the next step from that and these answers.
  void advance(const Answers& answers);
  /// Follows the plan into `states` and `costs`, and makes the answers' objectives the MPC costs.
  void forecast(const Answers& answers);
  /// Forgets the scenarios whose guard is not NaN; all of them without one.
  void forget(batch::Vectors guard = {});
  /// Those whose mask is not zero.
  void forget(std::span<const std::uint8_t> mask);
  /// Makes the last inputs the u[-1] of the next solve.
  void use_last_inputs() const;

  [[nodiscard]] Memories memories() const;
  /// A warm start of other sizes is left out.
  void recall(const Memories& memories);

  [[nodiscard]] Device& device() const { return *device_; }
  /// For a solver on the problem's arrays.
  [[nodiscard]] const Options& options() const { return options_; }
  [[nodiscard]] const Shape& shape() const { return shape_; }
  [[nodiscard]] const DeviceProblem& problem() const { return *problem_; }
  [[nodiscard]] const Answers& answers() const { return rooms_->answers; }
  /// The last answers, moved one stage.
  [[nodiscard]] Start start() const;
  [[nodiscard]] const Table& plan() const { return plan_; }
  [[nodiscard]] const Table& fallback() const { return fallback_; }
  [[nodiscard]] const Table& inputs() const { return inputs_; }
  [[nodiscard]] const Table& states() const { return states_; }
  [[nodiscard]] const Table& costs() const { return costs_; }
  [[nodiscard]] Prediction prediction() const {
    return {plan_.download(), states_.download(), costs_.download()};
  }

 private:
  /// What has the size of the QPs.
  struct Rooms {
    Answers answers;
    Table start_x, start_y, start_z, start_w;
    Indices later_variable, later_row, later_cone_row;

    Rooms(Device& device, const QpLayout& layout, const Shape& shape);
  };

  void gather(const Table& out, const Table& in, const Indices& entries) const;
  void carry_start(const QpLayout& layout, const Rooms& to) const;

  std::shared_ptr<Device> device_;
  Options options_;
  Shape shape_{};
  std::unique_ptr<DeviceProblem> problem_;
  std::shared_ptr<const Formulation> solved_;  ///< The one that the solver has.
  std::optional<Solver> solver_;
  std::optional<Rescue> rescue_;
  std::unique_ptr<Rooms> rooms_;
  bool warm_ = false;
  Table plan_, inputs_, guard_;
  Table fallback_;        ///< The plan for a step without a point: the rest of the last one, then zeros.
  Table states_, costs_;  ///< Once there has been a forecast.
  Indices later_input_;
};

}  // namespace proxflock::mpc
