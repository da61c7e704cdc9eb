#include "host/mpc/rescue.hpp"

#include <deque>

#include "host/batch/arrays.hpp"
#include "proxflock/solver.hpp"

namespace proxflock::mpc {
namespace {

/// The QPs of some scenarios, without their states, and what constrains those, from a stage on.
class Shortened {
 public:
  Shortened(const Formulation& qp, const std::vector<Index>& scenarios) : qp_(qp), scenarios_(scenarios) {}

  [[nodiscard]] Batch batch(const Field& q, const Field& l, const Field& u, const Field& h, Index stages) {
    const Index n = qp_.layout.variables;
    Batch all{.P = {csc_pattern(n, n, qp_.P.starts, qp_.P.indices), qp_.rounded(pick(qp_.P.values))},
              .q = pick(q),
              .A = {csc_pattern(qp_.layout.row_count(), n, qp_.A.starts, qp_.A.indices), pick(qp_.A.values)},
              .l = pick_bounds(l, stages, -kInfinity),
              .u = pick_bounds(u, stages, kInfinity),
              .lb = pick(qp_.lb),
              .ub = pick(qp_.ub),
              .soft_linear = pick(qp_.soft_linear),
              .soft_quadratic = pick(qp_.soft_quadratic)};
    if (h.given) {
      add_cones(h, stages, all);
    }
    return all;
  }

 private:
  /// Its values are the last of `kept_`.
  Array pick(const Field& field) {
    if (!field.given) {
      return {};
    }
    std::vector<double>& values = kept_.emplace_back();
    if (!field.varies()) {
      values.assign(field.values.begin(), field.values.end());
      return shared(values);
    }
    for (const Index s : scenarios_) {
      values.insert(values.end(), field.at(s, 0), field.at(s, 0) + field.size);
    }
    return batched(values, std::ssize(scenarios_));
  }

  Array pick_bounds(const Field& side, Index stages, double none) {
    const Array array = pick(side);
    for (Index k = 0; k < std::ssize(kept_.back()); ++k) {
      if (const Row& row = qp_.layout.rows[k % side.size];
          row.stage >= stages &&
          (row.quantity == Quantity::dynamics || k % side.size >= qp_.layout.firm_rows)) {
        kept_.back()[k] = none;
      }
    }
    return array;
  }

  /// A cone that is left out becomes the constant (1, 0, ...).
  void add_cones(const Field& h, Index stages, Batch& all) {
    const QpLayout& layout = qp_.layout;
    const auto is_late = [&](Index i) {
      return i >= layout.firm_cone_rows && layout.cone_rows[i].stage >= stages;
    };
    all.cones = layout.cones;
    all.G = {csc_pattern(h.size, layout.variables, qp_.G.starts, qp_.G.indices), pick(qp_.G.values)};
    for (Index k = 0; k < std::ssize(kept_.back()); ++k) {
      if (is_late(qp_.G.indices[k % qp_.G.values.size])) {
        kept_.back()[k] = 0;
      }
    }
    all.h = pick(h);
    for (Index head = 0, cone = 0; head < std::ssize(kept_.back()); ++cone) {
      const Index size = layout.cones[cone % layout.cones.size()];
      if (is_late(head % h.size)) {
        std::fill_n(kept_.back().begin() + head, size, 0);
        kept_.back()[head] = 1;
      }
      head += size;
    }
  }

  const Formulation& qp_;
  const std::vector<Index>& scenarios_;
  std::deque<std::vector<double>> kept_;
};

Result invalid_answer(const QpLayout& layout) {
  Result result(layout.shape(1));
  const auto blank = []<class T>(auto /*name*/, Index /*length*/, std::vector<T>& array) {
    std::ranges::fill(array, std::numeric_limits<T>::quiet_NaN());
  };
  for_each_answer(result.shape, blank, result);
  result.status[0] = Status::invalid_data;
  return result;
}

/// Copies one instance of a result into a scenario's place on the device.
void replace(Device& device, const Result& result, Index instance, const ResultView& out, Index scenario) {
  const auto put = [&](std::string_view name, Index size, auto to, const auto& from) {
    if (name != "iterations" && size > 0) {
      device.copy_in(to.data() + (scenario * size), from.data() + (instance * size), size * sizeof(from[0]));
    }
  };
  for_each_answer(result.shape, put, out, result);
}

}  // namespace

Rescue::Rescue(Device& device, Index count)
    : device_(device),
      count_(count),
      marks_(device, count, 1),
      any_(device, 1, 1),
      all_(device, std::vector<std::int32_t>(count), std::vector<double>(count, 1), 1) {}

bool Rescue::is_for(Status status, const Options& options) {
  // With fewer iterations, the caller has asked for a quick answer.
  return status == Status::infeasible ||
         ((status == Status::iteration_limit || status == Status::numerical_error) &&
          options.max_iterations >= Options{}.max_iterations);
}

void Rescue::apply(const DeviceProblem& problem, const Options& options, const ResultView& out) const {
  const Formulation& qp = problem.formulation();
  if (qp.layout.row_count() == 0 && qp.layout.cones.empty()) {
    return;
  }
  batch::Mark failures = mark(marks_.vectors(), out.status, Status::infeasible);
  for (const Status status : {Status::iteration_limit, Status::numerical_error}) {
    failures.set |= is_for(status, options) ? mark({}, {}, status).set : 0;
  }
  device_.run({count_, 1, failures});
  all_.largest(any_.vectors(), 1, marks_.vectors());
  if (any_.download()[0] == 0) {
    return;
  }
  std::vector<Index> left;
  const std::vector<double> marks = marks_.download();
  for (Index s = 0; s < count_; ++s) {
    if (marks[s] != 0) {
      left.push_back(s);
    }
  }
  std::vector<Status> first(count_);
  device_.copy_out(first.data(), out.status.data(), first.size());
  const Field q = problem.q().download();
  const Field l = problem.l().download();
  const Field u = problem.u().download();
  const Field h = problem.download_h();
  std::erase_if(left, [&](Index s) {
    const bool invalid = qp.has_overflowed(l, u, s);
    if (invalid) {
      replace(device_, invalid_answer(qp.layout), 0, out, s);
    }
    return invalid;
  });
  Options quiet = options;
  quiet.trace.reset();
  if (options.progress) {
    quiet.progress = [&](Index /*finished*/, Index /*total*/) { options.progress(count_, count_); };
  }
  const Index horizon = qp.layout.planned / qp.parameters.u_prev.size;
  for (Index stages = horizon / 2; stages > 0 && !left.empty(); stages /= 2) {
    Result result = solve(Shortened(qp, left).batch(q, l, u, h, stages), quiet);
    std::vector<Index> still;
    for (Index k = 0; k < std::ssize(left); ++k) {
      if (result.status[k] != Status::solved && result.status[k] != Status::relaxed) {
        still.push_back(left[k]);
        continue;
      }
      if (result.status[k] == Status::solved && first[left[k]] != Status::infeasible) {
        continue;  // Nothing has shown it to be infeasible.
      }
      const std::span x = std::span(result.x).subspan(k * qp.layout.variables, qp.layout.variables);
      const Index known = std::min(qp.layout.planned + (stages * qp.parameters.state.size), std::ssize(x));
      std::ranges::fill(x.subspan(known), kNaN);
      result.status[k] = Status::relaxed;
      replace(device_, result, k, out, left[k]);
    }
    left = std::move(still);
  }
}

}  // namespace proxflock::mpc
