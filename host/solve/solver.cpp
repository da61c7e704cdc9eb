#include "proxflock/solver.hpp"

#include <atomic>
#include <chrono>
#include <utility>

#include "host/batch/outputs.hpp"
#include "host/batch/validate.hpp"
#include "host/solve/data.hpp"
#include "host/solve/device_choice.hpp"
#include "host/solve/stages.hpp"
#include "host/solve/trace.hpp"
#include "host/support/exclusive.hpp"

namespace proxflock {
namespace {

using Clock = std::chrono::steady_clock;

double seconds_since(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

/// A back end, and how long it took to make.
struct Planned {
  std::unique_ptr<Backend> backend;
  double setup_time = 0;

  Planned(const Data& data, const Options& options, Use use) {
    const auto began = Clock::now();
    backend = make_backend(data, options, use);
    setup_time = seconds_since(began);
  }

  [[nodiscard]] Info solve(Request request) const {
    validate(request.start, request.data.shape);
    validate(request.out, request.data.shape);
    Outputs(request.out).require_apart(request.data.batch);
    const auto began = Clock::now();
    std::vector<kernels::TraceRow> trace = make_trace_rows(request.options);
    request.trace = trace;
    Info info = backend->run(request);
    info.trace = to_entries(trace);
    info.setup_time = setup_time;
    info.solve_time = seconds_since(began);
    return info;
  }
};

Info solve_once(const Batch& batch, const Options& options, const Start& start, const ResultView& out,
                bool capped) {
  const Data data = view_data(batch, options, !options.wait && out.memory == Memory::device);
  const Planned planned(data, options, Use::one_solve);
  Options rest = options;
  rest.time_limit = std::max(options.time_limit - planned.setup_time, 0.0);
  return planned.solve({.data = data, .options = rest, .start = start, .out = out, .capped = capped});
}

}  // namespace

Info solve(const Batch& batch, const Options& options, const Start& start, const ResultView& out) {
  return solve_once(batch, options, start, out, false);
}

Result solve(const Batch& batch, const Options& options, const Start& start) {
  Result result(shape_of(batch));
  result.info = solve(batch, options, start, result.view());
  return result;
}

Info find_feasible(const Batch& batch, const Options& options, const Start& start, const ResultView& out) {
  if (!batch.level.given) {
    throw std::invalid_argument("level: find_feasible needs one; infinity accepts any feasible point");
  }
  require_smooth(batch, "find_feasible", "solve the problem, and compare its objective with the level");
  return solve_once(batch, options, start, out, true);
}

Result find_feasible(const Batch& batch, const Options& options, const Start& start) {
  Result result(shape_of(batch));
  result.info = find_feasible(batch, options, start, result.view());
  return result;
}

std::vector<std::pair<int, std::string_view>> finishing_stages(const Batch& batch, const Options& options,
                                                               const Start& start, bool reused) {
  const Data data = view_data(batch, options);
  Result result(data.shape);
  std::vector<kernels::Stage> stages;
  result.info =
      Planned(data, options, reused ? Use::reuse : Use::one_solve)
          .solve({.data = data, .options = options, .start = start, .out = result.view(), .stages = &stages});
  stages.insert(stages.begin(), kernels::Stage{});
  std::vector<std::pair<int, std::string_view>> found;
  for (const Method number : result.method) {
    const kernels::Stage& stage = stages.at(static_cast<int>(number));
    found.emplace_back(stage.number, kernels::kAlgorithmNames[static_cast<int>(stage.algorithm)]);
  }
  return found;
}

struct Solver::State {
  Options options;
  OwnedData owned;
  Planned planned;
  std::optional<Result> given_previous;  ///< Until the next solve or plan, it stands for the kept answers.
  std::atomic<bool> busy = false;

  State(const Batch& batch, Options given)
      : options(std::move(given)), owned(batch, options), planned(owned.data(), options, Use::reuse) {}

  void apply(OwnedData::Pending update, const Options& under) {
    std::optional<Planned> next;
    if (update.needs_plan) {
      next.emplace(update.data, under, Use::reuse);
    }
    owned.commit(std::move(update), under);
    if (next) {
      planned = std::move(*next);
      given_previous.reset();
    }
  }

  [[nodiscard]] Info solve(const Start& start, const ResultView& out, bool from_previous) {
    const bool given = from_previous && given_previous;
    Info info = planned.solve({owned.data(), options, given ? given_previous->start() : start, out,
                               from_previous && !given, options.keep_previous});
    given_previous.reset();
    return info;
  }

  [[nodiscard]] Result solve(const Start& start, bool from_previous) {
    Result result(owned.data().shape);
    result.info = solve(start, result.view(), from_previous);
    return result;
  }
};

Solver::Solver(const Batch& batch, const Options& options)
    : state_(std::make_unique<State>(batch, options)) {}
Solver::Solver(const Solver& other) {
  Result answers = other.previous_answers();
  const Exclusive call(other.state_->busy);
  state_ = std::make_unique<State>(other.batch(), other.options());
  set_previous_answers(std::move(answers));
}
Solver& Solver::operator=(const Solver& other) { return *this = Solver(other); }
Solver::Solver(Solver&& other) noexcept = default;
Solver& Solver::operator=(Solver&& other) noexcept = default;
Solver::~Solver() = default;

void Solver::update(const Batch& changes) {
  const Exclusive call(state_->busy);
  state_->apply(state_->owned.check(changes, state_->options), state_->options);
}

void Solver::set_options(const Options& options) {
  const Exclusive call(state_->busy);
  const Options& old = state_->options;
  if (options.method != old.method || options.device != old.device || options.kkt != old.kkt ||
      options.on_infeasible != old.on_infeasible) {
    state_->apply(state_->owned.check(options), options);
  } else {
    validate(options, state_->owned.data().batch, state_->owned.data().shape);
  }
  state_->options = options;
}

Result Solver::solve(const Start& start) {
  const Exclusive call(state_->busy);
  return state_->solve(start, false);
}

Result Solver::solve(Previous /*tag*/) {
  const Exclusive call(state_->busy);
  return state_->solve({}, true);
}

Info Solver::solve(const Start& start, const ResultView& out) {
  const Exclusive call(state_->busy);
  return state_->solve(start, out, false);
}

Info Solver::solve(Previous /*tag*/, const ResultView& out) {
  const Exclusive call(state_->busy);
  return state_->solve({}, out, true);
}

Result Solver::previous_answers() const {
  const Exclusive call(state_->busy);
  return state_->given_previous ? *state_->given_previous : state_->planned.backend->kept(shape());
}

void Solver::set_previous_answers(Result answers) {
  const Exclusive call(state_->busy);
  const Shape size = answers.shape = shape();
  if (!answers.status.empty() &&
      (std::ssize(answers.status) != size.count || std::ssize(answers.x) != size.count * size.variables ||
       answers.z.size() != answers.x.size() || std::ssize(answers.y) != size.count * size.rows ||
       std::ssize(answers.w) != size.count * size.cone_rows)) {
    throw std::invalid_argument(
        "answers: expected x, y, z, w and a status for each of the solver's instances");
  }
  state_->given_previous = answers.status.empty() ? std::nullopt : std::optional(std::move(answers));
}

Shape Solver::shape() const { return state_->owned.data().shape; }
const Options& Solver::options() const { return state_->options; }
Batch Solver::batch() const { return state_->owned.data().batch; }

}  // namespace proxflock
