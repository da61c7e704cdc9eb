#include "host/mpc/sqp.hpp"

#include <cstddef>
#include <utility>

#include "host/mpc/delivery.hpp"
#include "host/mpc/saving.hpp"
#include "host/mpc/score.hpp"
#include "host/mpc/setting.hpp"

namespace proxflock::mpc {
namespace {

constexpr std::string_view kLinearised = "linearised.";

batch::Figures figures_of(const Answers& answers) {
  return {reinterpret_cast<std::int8_t*>(answers.status.data()),
          reinterpret_cast<std::int8_t*>(answers.method.data()),
          answers.iterations.data(),
          answers.primal_residual.data(),
          answers.dual_residual.data(),
          answers.duality_gap.data()};
}

Nonlinear checked(Nonlinear settings) {
  if (settings.iterations < 1) {
    refuse("iterations", "expected at least 1, got " + std::to_string(settings.iterations));
  }
  if (!(settings.tolerance > 0)) {
    refuse("tolerance", "expected a positive number");
  }
  return settings;
}

void check_view(const NonlinearStepView& out, const Situation& situation, const Dimensions& size,
                const Shape& shape) {
  Outputs outputs = check_room(out, size, shape);
  const auto take = [&](std::string_view name, std::span<double> room, Index length) {
    check_room("out." + std::string(name), room, shape.count * length);
    outputs.add(name, room);
  };
  take("defect", out.defect, 1);
  take("change", out.change, 1);
  if (out.result.memory == Memory::device) {
    take("point_states", out.point_states, size.horizon * size.states);
    take("point_inputs", out.point_inputs, size.horizon * size.inputs);
    // These two alone are written before the last QP has read its arguments.
    Outputs points;
    points.add("point_states", out.point_states);
    points.add("point_inputs", out.point_inputs);
    points.require_apart("x0", situation.x0.values);
    points.require_apart("u_prev", situation.u_prev.values);
  }
}

}  // namespace

/// The linear controller of the last iteration, and the arrays of its scenarios on its device.
struct Sqp::Work {
  std::unique_ptr<Engine> engine;
  std::shared_ptr<Device> device = engine->loop()->device().shared_from_this();
  Index count = engine->loop()->shape().count;
  Dimensions size = static_cast<const Dimensions&>(engine->system());
  Table table(Index width) { return {*device, count, width}; }
  Index states = (size.horizon + 1) * size.states;
  Index inputs = size.horizon * size.inputs;

  // The memory.
  Table last_x = table(states), last_u = table(inputs), damping = table(1);
  // Of one step; see batch::Sqp.
  Table x = table(states), u = table(inputs), trial_x = table(states), trial_u = table(inputs);
  Table points = table(states - size.states), defects = table(points.width()),
        weights = table(points.width());
  Table guard = table(1), defect = table(1), change = table(1);
  Buffer<batch::Progress> progress{*device, count};
  std::optional<Answers> answers{};  ///< Of each scenario's last QP.
  std::optional<Groups> all{};
  Table phase{*device, 1, 1};

  [[nodiscard]] std::array<std::pair<const char*, const Table*>, 3> memory() const {
    return {{{"last.x", &last_x}, {"last.u", &last_u}, {"last.damping", &damping}}};
  }
};

/// Those of one step.
class Sqp::Iterations {
 public:
  Iterations(const Sqp& owner, const Situation& situation, const NonlinearStepView* out)
      : owner_(owner),
        work_(*owner.work_),
        device_(*work_.device),
        situation_(situation),
        out_(out),
        x0_(read_field("x0", situation.x0, {.rows = work_.size.states}, situation.options)),
        u_prev_(read_field("u_prev", situation.u_prev, {.rows = work_.size.inputs}, situation.options)) {
    const batch::ControlModel model = model_on(device_, owner.system_);
    model_ = Buffer<batch::ControlModel>::copy_of(device_, {&model, 1});
    const Index m = work_.size.inputs;
    sqp_ = {.model = model_.data(),
            .targets = targets_on(device_, situation.signals),
            .c = situation.signals.c.staged_on(device_),
            .x0 = x0_.staged_on(device_),
            .u_prev = u_prev_.given ? u_prev_.staged_on(device_)
                                    : batch::Staged{loop().inputs().data(), m, 1, m, true},
            .progress = work_.progress.data(),
            .x = work_.x.vectors(),
            .u = work_.u.vectors(),
            .trial_x = work_.trial_x.vectors(),
            .trial_u = work_.trial_u.vectors(),
            .defects = work_.defects.vectors(),
            .weights = work_.weights.vectors(),
            .tolerance = owner.settings_.tolerance,
            .iterations = owner.settings_.iterations};
    const Shape shape = owner.shape(work_.count);
    if (!work_.answers || work_.answers->y.width() != shape.rows ||
        work_.answers->w.width() != shape.cone_rows) {
      work_.answers.emplace(device_, shape);
    }
    if (!work_.all && work_.count > 0) {
      work_.all.emplace(device_, std::vector<std::int32_t>(work_.count), std::vector<double>(work_.count, 1),
                        1);
    }
  }

  Info run(const Field& guessed_x, const Field& guessed_u) {
    const auto by_stage = [&](const Field& guess, Index size) {
      return batch::Staged{guess.values.on(device_), size, work_.size.horizon, guess.scenario_stride(),
                           guess.given};
    };
    each(batch::Guess{sqp_, by_stage(guessed_x, work_.size.states), by_stage(guessed_u, work_.size.inputs),
                      work_.last_x.vectors(), work_.last_u.vectors(), work_.damping.data()});
    Info info;
    search();
    bool first = true;
    do {
      linearise();
      add_times(solve(std::exchange(first, false)), info);
    } while (search() == batch::Sqp::kGoing);
    each(batch::Conclude{sqp_, loop().fallback().vectors(), work_.last_x.vectors(), work_.last_u.vectors(),
                         work_.damping.data(), loop().costs().data(), work_.answers->objective.data(),
                         work_.defect.data(), work_.change.data()});
    loop().problem().keep_hard_bounds(loop().plan().vectors());
    loop().advance(*work_.answers);
    return info;
  }

 private:
  [[nodiscard]] Loop& loop() const { return *work_.engine->loop(); }

  template <class Body>
  void each(const Body& body) const {
    device_.run({work_.count, 1, body, work_.states * work_.size.states});
  }

  /// Evaluates trials until none is left to try. Returns the latest phase of any scenario.
  double search() {
    static_assert(offsetof(batch::Progress, phase) == 0);
    const batch::Vectors phases{reinterpret_cast<double*>(sqp_.progress),
                                sizeof(batch::Progress) / sizeof(double)};
    double phase = work_.all ? batch::Sqp::kSearching : batch::Sqp::kEnded;
    while (work_.all && phase == batch::Sqp::kSearching) {
      device_.run(
          {work_.count, work_.states, batch::Attempt{sqp_.progress, sqp_.trial_x, sqp_.x, sqp_.goal_x}});
      device_.run(
          {work_.count, work_.inputs, batch::Attempt{sqp_.progress, sqp_.trial_u, sqp_.u, sqp_.goal_u}});
      each(batch::Judge{sqp_, evaluate().next(device_), work_.answers->y.vectors(),
                        figures_of(*work_.answers).status});
      work_.all->largest(work_.phase.vectors(), 1, phases);
      phase = work_.phase.download()[0];
    }
    return phase;
  }

  Evaluation& evaluate() {
    device_.run({work_.count, work_.points.width(), copy(work_.points.vectors(), sqp_.trial_x)});
    Points points{work_.count, work_.points.span(), work_.trial_u.span()};
    if (out_ != nullptr && out_->result.memory == Memory::device) {
      work_.points.deliver(out_->point_states, Memory::device);
      work_.trial_u.deliver(out_->point_inputs, Memory::device);
      device_.wait();
      points = {work_.count, out_->point_states, out_->point_inputs, Memory::device};
    } else if (device_.memory() == Memory::device) {
      points.x = host_x_ = work_.points.download();
      points.u = host_u_ = work_.trial_u.download();
    }
    return evaluation_.emplace(owner_.dynamics_, points, work_.size, situation_.options);
  }

  /// Gives the engine the model about the plan, which is where the dynamics were last evaluated.
  void linearise() {
    const auto [n, m, outputs, horizon] = work_.size;
    const auto field = [&, stages = horizon](Index size) {
      return Field{Values(device_, work_.count * stages * size), size, work_.count, stages, true};
    };
    System system = owner_.system_;
    Signals signals = situation_.signals;
    system.A = field(n * n);
    system.B = field(n * m);
    system.R = field(m * m);
    signals.c = field(n);
    signals.u_cost = field(m);
    if (evaluation_) {
      device_.run({work_.count, horizon,
                   batch::Linearise{sqp_, evaluation_->A(device_), evaluation_->B(device_),
                                    system.A.on(device_), system.B.on(device_), signals.c.on(device_),
                                    system.R.on(device_), signals.u_cost.on(device_)},
                   n * (n + m)});
    }
    find_used(system.A, work_.engine->system().A, 0, situation_.options);
    find_used(system.B, work_.engine->system().B, 0, situation_.options);
    for (Index k = 0; k < horizon * m * m; ++k) {
      system.R.used.push_back(owner_.system_.R.is_used(k / (m * m), k % (m * m)) ? 1 : 0);
    }
    system.scenarios.include("x0", work_.count);
    work_.engine->replace({std::move(system), std::move(signals), situation_.options});
  }

  Info solve(bool first) {
    Engine& engine = *work_.engine;
    Loop& loop = engine.enter(
        {situation_.x0, situation_.u_prev, situation_.options, engine.signals(), situation_.scenarios});
    const Answers& solved = loop.answers();
    const Answers& kept = *work_.answers;
    Info info = loop.solve(first ? loop.start() : kept.start(), solved.view());
    loop.take_plan(solved);
    loop.forecast(solved);
    sqp_.goal_x = loop.states().vectors();
    sqp_.goal_u = loop.plan().vectors();
    each(batch::Aim{sqp_, solved.y.vectors(), figures_of(solved), figures_of(kept), work_.guard.data()});
    for (const auto part : {&Answers::x, &Answers::y, &Answers::z, &Answers::w}) {
      if ((kept.*part).width() == 0) {
        continue;
      }
      device_.run({work_.count, (kept.*part).width(),
                   batch::Gather{.out = (kept.*part).vectors(),
                                 .in = (solved.*part).vectors(),
                                 .guard = work_.guard.vectors()}});
    }
    return info;
  }

  const Sqp& owner_;
  Work& work_;
  Device& device_;
  const Situation& situation_;
  const NonlinearStepView* out_;
  Field x0_, u_prev_;
  Buffer<batch::ControlModel> model_;
  batch::Sqp sqp_{};
  std::optional<Evaluation> evaluation_;
  std::vector<double> host_x_, host_u_;
};

Sqp::Sqp(Dynamics dynamics, Revision model, const Nonlinear& settings)
    : dynamics_(std::move(dynamics)), settings_(checked(settings)) {
  take(std::move(model));
}

Sqp::Sqp(Dynamics dynamics, const StoredArrays& saved, const Options& options)
    : Sqp(std::move(dynamics), restore_model(saved, options), {}) {
  const std::vector<double>& settings = saved_values(saved, "settings", 2);
  settings_ = checked(
      {system_.states, system_.inputs, static_cast<int>(saved_count("settings", settings[0])), settings[1]});
  StoredArrays linearised;
  for (const auto& [name, array] : saved) {
    if (name.starts_with(kLinearised)) {
      linearised[name.substr(kLinearised.size())] = array;
    }
  }
  if (linearised.contains("memory.count")) {
    work_ = std::make_unique<Work>(restore_engine(linearised, options));
    for (const auto& [name, table] : work_->memory()) {
      table->upload(saved_values(saved, name, std::ssize(table->span())));
    }
  }
}

Sqp::~Sqp() = default;

StoredArrays Sqp::save() const {
  StoredArrays saved = save_model(system_, signals_);
  saved["settings"] = flat({static_cast<double>(settings_.iterations), settings_.tolerance});
  if (work_) {
    for (auto& [name, array] : save_engine(*work_->engine)) {
      saved[std::string(kLinearised) + name] = std::move(array);
    }
    for (const auto& [name, table] : work_->memory()) {
      saved[name] = flat(table->download());
    }
  }
  return saved;
}

void Sqp::take(Revision next) {
  size_ = QpLayout(next.system, Form::sparse).shape(1);
  system_ = std::move(next.system);
  signals_ = std::move(next.signals);
  options_ = std::move(next.options);
}

std::optional<Index> Sqp::count() const { return work_ ? std::optional(work_->count) : std::nullopt; }

void Sqp::forget() { work_.reset(); }

void Sqp::forget(std::span<const std::uint8_t> mask) {
  if (work_) {
    work_->engine->loop()->forget(mask);
    std::vector<double> factors(mask.size());
    std::ranges::transform(mask, factors.begin(),
                           [](std::uint8_t forgets) { return forgets != 0 ? kNaN : 1; });
    work_->guard.upload(factors);
    const batch::Vectors damping = work_->damping.vectors();
    work_->device->run({work_->count, 1, batch::Product{damping, damping, work_->guard.vectors()}});
  }
}

void Sqp::ready(const Situation& situation) {
  if (count() != situation.scenarios.count()) {
    auto engine = std::make_unique<Engine>(Revision{system_, situation.signals, situation.options},
                                           Form::sparse, Form::sparse);
    engine->enter(situation);
    auto fresh = std::make_unique<Work>(std::move(engine));
    fresh->device->run({fresh->count, 1, fill(fresh->damping.vectors(), kNaN)});
    for (const Table* table : {&fresh->last_x, &fresh->last_u}) {
      fresh->device->run({fresh->count, table->width(), fill(table->vectors(), 0)});
    }
    work_ = std::move(fresh);
  } else if (moves_to_gpu(situation.options, *work_->device)) {
    work_ = std::move(Sqp(dynamics_, save(), situation.options).work_);
  }
  options_.device = situation.options.device;
}

NonlinearStep Sqp::step(const Data& x0, const Changes& changes, const Guess& guess,
                        const NonlinearStepView* out) {
  Situation situation = read_situation(system_, signals_, options_, x0, changes,
                                       out != nullptr ? on_gpu(*out) : std::vector<OnGpu>{});
  const auto read = [&](std::string_view name, const Data& data, Index size) {
    Field field = read_field(name, data, {Item::Kind::matrix, system_.horizon, size}, situation.options);
    situation.scenarios.include(name, field.scenarios);
    return field;
  };
  const Field guessed_x = read("guess.states", guess.states, system_.states);
  const Field guessed_u = read("guess.inputs", guess.inputs, system_.inputs);
  const Index scenarios = situation.scenarios.count();
  if (out != nullptr) {
    check_view(*out, situation, system_, shape(scenarios));
  }
  ready(situation);
  NonlinearStep step;
  step.result.info = Iterations(*this, situation, out).run(guessed_x, guessed_u);
  signals_ = situation.signals;
  const Loop& loop = *work_->engine->loop();
  if (out == nullptr) {
    return {download(loop, *work_->answers, std::move(step.result.info), situation.scenarios.batched()),
            work_->defect.download(), work_->change.download()};
  }
  deliver(loop, *work_->answers, *out);
  work_->defect.deliver(out->defect, out->result.memory);
  work_->change.deliver(out->change, out->result.memory);
  work_->device->wait();
  return step;
}

}  // namespace proxflock::mpc
