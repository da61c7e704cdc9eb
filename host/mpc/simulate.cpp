#include "host/mpc/simulate.hpp"

#include <algorithm>
#include <cmath>

#include "host/mpc/loop.hpp"
#include "host/mpc/score.hpp"
#include "host/mpc/setting.hpp"

namespace proxflock::mpc {
namespace {

/// An array of the plant, on the device. Its stages are time steps; without it the model's stage 0 holds.
class Timeline {
 public:
  Timeline(Device& device, const Field& plant, const Field& model)
      : values_((plant.given ? plant : model).on(device)), size_(model.size), last_(plant.stages - 1) {}
  [[nodiscard]] batch::Vectors at(Index step) const { return values_.from(std::min(step, last_) * size_); }

 private:
  batch::Vectors values_;
  Index size_, last_;
};

/// A dense matrix that may change with time.
class PlantMatrix {
 public:
  PlantMatrix(Device& device, const Field& field, const Field& model, Index rows)
      : values_(device, field, model) {
    const Index columns = field.size / rows;
    std::vector<std::int32_t> starts(rows + 1);
    std::vector<std::int32_t> indices(field.size);
    for (Index k = 0; k < field.size; ++k) {
      starts[(k / columns) + 1] = static_cast<std::int32_t>(k + 1);
      indices[k] = static_cast<std::int32_t>(k % columns);
    }
    starts_ = Indices::copy_of(device, starts);
    columns_ = Indices::copy_of(device, indices);
  }

  [[nodiscard]] batch::AffineMap map(Index step, batch::Vectors out, batch::Vectors base,
                                     batch::Vectors in) const {
    return {.out = out,
            .base = base,
            .in = in,
            .values = values_.at(step),
            .row_starts = starts_.data(),
            .columns = columns_.data()};
  }

 private:
  Timeline values_;
  Indices starts_, columns_;
};

/// A reference that moves through the horizon as time passes.
class Preview {
 public:
  Preview(Device& device, const Field& field, const Slot& slot, Index steps)
      : slot_(slot), table_(device, field) {
    std::vector<std::int32_t> entries((steps + slot.stages) * slot.size);
    for (Index k = 0; k < std::ssize(entries); ++k) {
      entries[k] = static_cast<std::int32_t>(field.entry_of_stages(k));
    }
    entries_ = Indices::copy_of(device, entries);
  }

  void show(const Loop& loop, Index step) const {
    loop.device().run({loop.shape().count, slot_.width(),
                       batch::Gather{.out = loop.problem().parameters(slot_),
                                     .in = table_.vectors(),
                                     .entries = entries_.data() + (step * slot_.size)}});
  }

 private:
  Slot slot_;
  Table table_;
  Indices entries_;
};

/// One value for each solve. The solver writes a step at a time, and a run holds a scenario at a time.
template <class Value>
class Record {
 public:
  Record(Device& device, const Run& run)
      : count_(run.count), steps_(run.steps), values_(device, count_ * steps_) {}

  [[nodiscard]] std::span<Value> at(Index step) const {
    return values_.span().subspan(step * count_, count_);
  }

  [[nodiscard]] std::vector<Value> by_scenario() const {
    const std::vector<Value> by_step = values_.download();
    std::vector<Value> result(by_step.size());
    for (Index s = 0; s < count_; ++s) {
      for (Index t = 0; t < steps_; ++t) {
        result[(s * steps_) + t] = by_step[(t * count_) + s];
      }
    }
    return result;
  }

 private:
  Index count_, steps_;
  Buffer<Value> values_;
};

class Records {
 public:
  Records(Device& device, const Run& run)
      : status_(device, run),
        iterations_(device, run),
        primal_(device, run),
        dual_(device, run),
        gap_(device, run) {}

  [[nodiscard]] ResultView view(const Answers& answers, Index step) const {
    ResultView out = answers.view();
    out.status = status_.at(step);
    out.iterations = iterations_.at(step);
    out.primal_residual = primal_.at(step);
    out.dual_residual = dual_.at(step);
    out.duality_gap = gap_.at(step);
    return out;
  }

  void download(Run& run) const {
    run.status = status_.by_scenario();
    run.iterations = iterations_.by_scenario();
    run.primal_residual = primal_.by_scenario();
    run.dual_residual = dual_.by_scenario();
    run.duality_gap = gap_.by_scenario();
  }

 private:
  Record<Status> status_;
  Record<std::int32_t> iterations_;
  Record<double> primal_, dual_, gap_;
};

/// The plant and its trajectories, on the device.
class Trajectories {
 public:
  Trajectories(const Loop& loop, const Setting& setting, const System& system, Run& run)
      : loop_(loop),
        theta_(loop.problem().formulation().parameters),
        A_(loop.device(), setting.A, system.A, system.states),
        B_(loop.device(), setting.B, system.B, system.states),
        c_(loop.device(), setting.c, setting.signals.c),
        disturbance_(setting.disturbance.on(loop.device())),
        x_(Buffer<double>::twin_of(loop.device(), run.x)),
        u_(Buffer<double>::twin_of(loop.device(), run.u)),
        next_(loop.device(), run.count, system.states),
        steps_(run.steps) {
    record_state(0);
  }

  /// Applies the controller's inputs to the plant, and gives the controller the next state.
  void advance(Index step) const {
    const Index n = theta_.state.size;
    const Index m = theta_.u_prev.size;
    const batch::Vectors x = loop_.problem().parameters(theta_.state);
    const batch::Vectors u = loop_.inputs().vectors();
    const batch::Vectors next = next_.vectors();
    const batch::Vectors w = disturbance_.given() ? disturbance_.from(step * n) : disturbance_;
    run(m, copy({u_.data() + (step * m), steps_ * m}, u));
    run(n, A_.map(step, next, c_.at(step), x));
    run(n, B_.map(step, next, next, u));
    run(n, batch::Combine{.out = x, .alpha = 1, .a = next, .beta = 1, .b = w});
    record_state(step + 1);
  }

  void download(Run& run) const {
    x_.download(run.x);
    u_.download(run.u);
  }

 private:
  template <class Body>
  void run(Index entries, const Body& body) const {
    loop_.device().run({loop_.shape().count, entries, body});
  }

  void record_state(Index step) const {
    const Index n = theta_.state.size;
    run(n, copy({x_.data() + (step * n), (steps_ + 1) * n}, loop_.problem().parameters(theta_.state)));
  }

  const Loop& loop_;
  Parameters theta_;
  PlantMatrix A_, B_;
  Timeline c_;
  batch::Vectors disturbance_;
  Buffer<double> x_, u_;
  Table next_;
  Index steps_;
};

/// Runs every step. `finished` counts the QPs of the steps before the present one. A `queued` run waits for
/// its last step alone.
void drive(Loop& loop, const Setting& setting, const Simulation& simulation, const System& system,
           bool queued, Index& finished, Run& run) {
  const Parameters& theta = loop.problem().formulation().parameters;
  const Signals& signals = setting.signals;
  std::vector<Preview> previews;
  if (simulation.x_ref.staged) {
    previews.emplace_back(loop.device(), signals.x_ref, theta.x_ref, run.steps);
  }
  if (simulation.u_ref.staged) {
    previews.emplace_back(loop.device(), signals.u_ref, theta.u_ref, run.steps);
  }
  loop.problem().set(theta.state, setting.x0);
  loop.problem().set(theta.u_prev, setting.u_prev);
  loop.problem().set(signals);
  const Trajectories trajectories(loop, setting, system, run);
  const Records records(loop.device(), run);
  const auto take = [&](Index step) {
    for (const Preview& preview : previews) {
      preview.show(loop, step);
    }
    const ResultView out = records.view(loop.answers(), step);
    add_times(loop.solve(loop.start(), out, !queued || step + 1 == run.steps), run.info);
    loop.take_plan(Answers(loop.device(), loop.shape(), out));
    loop.advance(loop.answers());
    loop.use_last_inputs();
    trajectories.advance(step);
    finished += run.count;
    if (loop.options().progress) {
      loop.options().progress(0, 0);
    }
  };
  try {
    for (Index step = 0; step < run.steps; ++step) {
      take(step);
    }
  } catch (...) {
    if (queued) {
      loop.abandon();
    }
    throw;
  }
  trajectories.download(run);
  records.download(run);
}

}  // namespace

Run simulate(const System& system, const Signals& signals, const Formulate& formulate, const Options& options,
             const Data& x0, const Simulation& simulation) {
  const Setting setting = read_setting(system, signals, x0, simulation, options);
  Run run = make_run(setting, system);
  if (run.count > 0) {
    Index finished = 0;
    Index reported = 0;
    Options counting = options;
    if (options.progress) {
      counting.progress = [&](Index in_step, Index /*total*/) {
        reported = std::max(reported, finished + in_step);
        options.progress(reported, run.count * run.steps);
      };
    }
    Loop loop(formulate(Parameters(system, setting.signals)), counting, run.count);
    const bool queued =
        loop.device().memory() == Memory::device && std::isinf(options.time_limit) && !options.trace;
    drive(loop, setting, simulation, system, queued, finished, run);
    // A rescue needs the host between two steps, and is so rare that such a run is made again.
    if (queued && std::ranges::any_of(run.status, [&](Status one) { return Rescue::is_for(one, options); })) {
      finished = 0;
      loop.forget();
      drive(loop, setting, simulation, system, false, finished, run);
    }
  }
  score_run(system, setting.signals, setting.u_prev, simulation, options.threads, run);
  return run;
}

}  // namespace proxflock::mpc
