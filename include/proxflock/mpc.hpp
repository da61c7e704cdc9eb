// Linear model predictive control, for a batch of scenarios. From the state x[0] each scenario solves
//
//     minimise    the sum over k < horizon of  |x[k+1] - x_ref|_Q^2 + |u[k] - u_ref|_R^2 + |du[k]|_R_rate^2
//                                              + x_cost'x[k+1] + u_cost'u[k]
//     subject to  x[k+1] = A x[k] + B u[k] + c,  and bounds on u[k], du[k], x[k+1] and C x[k+1] + D u[k],
//                 and second-order cones on x[k+1] and u[k],
//
// where du[k] = u[k] - u[k-1] and |v|_W^2 = v'Wv. Bad shapes throw std::invalid_argument, which names the
// argument. A bad value gives its scenario a status.
#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "proxflock/options.hpp"
#include "proxflock/result.hpp"
#include "proxflock/views.hpp"

namespace proxflock::mpc {

/// A view of a row-major array. Its axes are (scenario, stage, the item's own), where the first
/// is optional and the second is there only if `staged`. A scalar fills a vector; for a weight, a scalar or a
/// vector is the diagonal.
struct Data {
  std::span<const double> values{};
  std::vector<Index> shape{};
  bool staged = false;
  std::optional<double> constant{};  ///< A scalar, in place of `values`.
  double precision = 0;              ///< Of a weight; see Array::precision.
  Memory memory = Memory::host;

  [[nodiscard]] bool given() const { return constant.has_value() || !values.empty() || !shape.empty(); }
};

[[nodiscard]] inline Data array(std::span<const double> values, std::vector<Index> shape) {
  return {.values = values, .shape = std::move(shape)};
}

[[nodiscard]] inline Data scalar(double value) { return {.constant = value}; }

/// An array that varies over the horizon.
[[nodiscard]] inline Data stages(std::span<const double> values, std::vector<Index> shape) {
  return {.values = values, .shape = std::move(shape), .staged = true};
}

/// A `Data` that owns its values.
struct StoredData {
  std::vector<double> values{};
  std::vector<Index> shape{};
  bool staged = false;

  [[nodiscard]] Data view() const { return {.values = values, .shape = shape, .staged = staged}; }
};

/// Arrays by name.
using StoredArrays = std::map<std::string, StoredData, std::less<>>;

/// At each stage C x[k+1] + D u[k] + h lies in second-order cones {s : s[0] >= |s[1:]|}, block by block.
/// Either matrix may be omitted, and an omitted h is zero.
struct Cones {
  std::vector<std::int32_t> sizes{};
  Data C{}, D{}, h{};
};

/// A, B, Q, R and the horizon are required. Stage k holds the data of u[k] and x[k+1].
struct Model {
  Data A{}, B{}, Q{}, R{};
  Index horizon = 0;
  Data c{};
  Data Q_final{};  ///< Replaces Q for x[horizon].
  Data R_rate{};
  Data x_ref{}, u_ref{};
  Data C{};
  Data u_min{}, u_max{}, du_min{}, du_max{}, x_min{}, x_max{}, y_min{}, y_max{};
  /// These make bounds soft: a violation v costs linear * v + quadratic * v^2 / 2. Where only one of a pair
  /// is given the other is zero. Infinity is hard.
  Data u_soft_linear{}, u_soft_quadratic{}, du_soft_linear{}, du_soft_quadratic{};
  Data x_soft_linear{}, x_soft_quadratic{}, y_soft_linear{}, y_soft_quadratic{};
  Data D{};  ///< The outputs are C x[k+1] + D u[k], where either may be omitted.
  Data x_cost{}, u_cost{};
  /// In an update they replace all the cones, and empty ones remove them. Those with neither C nor D keep the
  /// controller's two matrices.
  std::optional<Cones> cones{};
};

/// One of a model's own arrays, for code that fills it by name.
struct ModelArray {
  std::string_view name;
  Data Model::* member;
};
[[nodiscard]] std::span<const ModelArray> model_arrays();

/// The QP's variables are the inputs, stage by stage; in the sparse form the states x[1...] follow them.
enum class Form : std::uint8_t { automatic, sparse, condensed };

/// What may change from step to step. A given array holds until it is given again, apart from `u_prev`.
struct Changes {
  Data u_prev{};  ///< u[-1]. It is otherwise the last input that the controller gave, and zero at first.
  Data c{}, x_ref{}, u_ref{};
  Data x_cost{}, u_cost{};
};

struct Dimensions {
  Index states = 0;
  Index inputs = 0;
  Index outputs = 0;
  Index horizon = 0;
};

/// What every scenario plans to do.
struct Prediction {
  std::vector<double> inputs{};  ///< (scenario, horizon, input).
  std::vector<double> states{};  ///< (scenario, horizon + 1, state), from x[0].
  std::vector<double> cost{};    ///< The MPC cost of each, soft bounds included.
};

/// The plans one stage on, to linearise about: x[1] to x[horizon] beside u[1] and on, whose last is repeated.
/// Both have `horizon` stages. It has no costs.
[[nodiscard]] Prediction shifted(const Prediction& prediction, const Dimensions& dimensions);

struct Step {
  /// (scenario, input): the first input, within its hard bounds. Where a solve gives no point, it is the
  /// previous plan's next input, or else zero, clipped to the input bounds.
  std::vector<double> u{};
  Prediction prediction{};
  Result result{};  ///< Of the QPs. Where there is a point, its objective is the MPC cost.
};

/// Room for a step, all on the host or all on the controller's device. See `Step` and `Prediction`.
struct StepView {
  std::span<double> u{}, inputs{}, states{};
  ResultView result{};
};

/// The system that a simulation drives. An omitted array is the model's at stage 0; stages are time steps.
struct Plant {
  Data A{}, B{}, c{};
};

struct Simulation {
  Index steps = 0;
  Data disturbance{};  ///< (scenario, step, state), or shared: it is added to the plant's next state.
  Plant plant{};
  Data u_prev{};  ///< Zero where omitted.
  /// Replace the controller's. Their stages are time steps, of any number, and the last one holds: at step t
  /// the controller sees those from t on.
  Data x_ref{}, u_ref{};
};

/// A closed loop counts as violating a bound where it passes it by more than this.
inline constexpr double kViolationTolerance = 1e-6;

struct Run {
  Index count = 0;  ///< Scenarios.
  Index steps = 0;
  bool batched = false;     ///< Some array varies by scenario. Otherwise `count` is 1.
  std::vector<double> x{};  ///< (scenario, steps + 1, state).
  std::vector<double> u{};  ///< (scenario, step, input).
  /// (scenario, step), of each solve.
  std::vector<Status> status{};
  std::vector<std::int32_t> iterations{};
  std::vector<double> primal_residual{}, dual_residual{}, duality_gap{};
  /// (scenario, step): how far u[t] and x[t+1] pass their bounds and cones of stage 0, hard or soft, at
  /// worst.
  std::vector<double> violation{};
  std::vector<double> violation_rate{};  ///< The share of each scenario's steps that violate a bound.
  std::vector<double> cost{};            ///< The cost of stage 0, summed along each trajectory.
  Info info{};  ///< Its times are sums over the steps; a GPU times the kernels of the last.
};

enum class RobustMethod : std::uint8_t { automatic, hedging, single };

/// What a robust step minimises: 1 - weight times the mean cost, plus weight times the mean of the worst
/// 1 - level of the outcomes, which is the conditional value at risk. The level 1 is the worst scenario.
struct Risk {
  double level = 0;
  double weight = 0;

  [[nodiscard]] bool is_mean() const { return level == 0 || weight == 0; }
};

[[nodiscard]] inline Risk cvar(double level, double weight = 1) { return {level, weight}; }
inline constexpr Risk kWorstCase{1, 1};

struct Robust {
  Data probabilities{};  ///< One for each scenario, summing to 1. Equal where omitted.
  /// (scenario, stage) labels, for the first stages: scenarios share u[k] where their labels agree at stages
  /// 0 to k. All share u[0]. Where omitted, that is all that they share.
  Data tree{};
  RobustMethod method = RobustMethod::automatic;
  double tolerance = 1e-6;  ///< On both of hedging's residuals.
  int max_rounds = 1000;
  Changes changes{};
  Risk risk{};  ///< Any other than the mean needs the single QP.
};

struct Plan {
  Index count = 0;
  std::vector<double> u{};  ///< The first input, for all scenarios.
  Prediction prediction{};
  double cost = 0;  ///< What was minimised: the expected cost, or the risk.
  Status status{};
  RobustMethod method = RobustMethod::automatic;  ///< The one that finished.
  int rounds = 0;                                 ///< Of hedging.
  /// Of hedging: how far the scenarios disagree, and how far the last round moved their mean, weighted by
  /// the step. Of the single QP: its own.
  double primal_residual = 0;
  double dual_residual = 0;
  double mean_cost = 0;
};

class Engine;

/// Copies its model. It remembers each scenario's last plan and input, until the number of scenarios changes.
///
/// Hard bounds and cones with states that cannot be met are relaxed, whatever `Options::on_infeasible` says;
/// the dynamics, and the bounds and cones of the inputs alone, never are. `Options::time_limit` applies to
/// each batch solve.
class Controller {
 public:
  explicit Controller(const Model& model, const Options& options = {}, Form form = Form::automatic);
  Controller(Controller&& other) noexcept;
  Controller& operator=(Controller&& other) noexcept;
  /// A copy has the same model and memory, and shares nothing.
  Controller(const Controller& other);
  Controller& operator=(const Controller& other);
  ~Controller();

  /// Replaces the arrays that `changes` gives, and keeps the memory. Its horizon is zero, or the same. Where
  /// it throws, nothing has changed. `form` and `shape` may change with it.
  void update(const Model& changes);

  /// Solves from x0, which is (scenario, state) or shared, warm from the last step's answers moved one stage.
  [[nodiscard]] Step step(const Data& x0, const Changes& changes = {});
  /// Likewise, into the caller's arrays. Without `wait` it gives no scenario a shorter horizon, and where all
  /// arrays are on a GPU it returns once the work is queued on `Options::stream`.
  Info step(const Data& x0, const Changes& changes, const StepView& out, bool wait = true);
  /// Runs the closed loop on the device, from a cold start. The memory of `step` is neither used nor changed.
  /// `Options::progress` counts the QPs of the whole run, and is also called after each step.
  [[nodiscard]] Run simulate(const Data& x0, const Simulation& simulation);
  /// Minimises the expected cost, or a risk, over scenarios that must agree on their first inputs.
  /// `Options::progress` is also called after each round of hedging.
  [[nodiscard]] Plan robust_step(const Data& x0, const Robust& robust = {});

  /// du[0]/dx0 at a step of the present model, as (scenario, input, state). It is NaN where that is not
  /// solved.
  [[nodiscard]] std::vector<double> gain(const Step& step);
  [[nodiscard]] std::vector<double> gain(const StepView& step);

  /// Forgets the warm starts, plans and last inputs: of all scenarios, or of those whose mask is not zero.
  void reset();
  void reset(std::span<const std::uint8_t> mask);
  /// Likewise for the scenarios that are listed. A negative index counts from the end.
  void reset_indices(std::span<const Index> indices);

  /// The model and the memory, on the host. Every later release restores them.
  [[nodiscard]] StoredArrays save() const;
  [[nodiscard]] static Controller restore(const StoredArrays& saved, const Options& options = {});

  [[nodiscard]] Dimensions dimensions() const;
  /// Of the QPs of so many scenarios.
  [[nodiscard]] Shape shape(Index scenarios) const;
  /// The form in use: never `automatic`.
  [[nodiscard]] Form form() const;
  /// What was doubtful in the model, or in the last update, for people to read.
  [[nodiscard]] std::span<const std::string> warnings() const;

 private:
  explicit Controller(std::unique_ptr<Engine> engine);

  std::unique_ptr<Engine> engine_;
};

[[nodiscard]] inline Plan robust_step(Controller& controller, const Data& x0, const Robust& robust = {}) {
  return controller.robust_step(x0, robust);
}

/// "auto", "sparse" or "condensed".
[[nodiscard]] std::string_view to_string(Form form);
/// "auto", "hedging" or "single".
[[nodiscard]] std::string_view to_string(RobustMethod method);
/// Each throws std::invalid_argument, with the valid names, for any other.
[[nodiscard]] Form parse_form(std::string_view name);
[[nodiscard]] RobustMethod parse_robust_method(std::string_view name);

}  // namespace proxflock::mpc
