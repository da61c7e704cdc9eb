// While the same bounds hold, the plan is affine in x0. Row i of the gain then follows from one QP, in which
// those bounds are equalities at zero and the cost's gradient is that of input i: with its answer (v, y), the
// row is v' cost_slope - y' row_slope. Cones enter as more rows; see tangents.hpp.
#include "host/mpc/gain.hpp"

#include "host/cpu/backend.hpp"
#include "host/mpc/score.hpp"
#include "host/mpc/tangents.hpp"
#include "proxflock/solver.hpp"

namespace proxflock::mpc {
namespace {

/// A multiplier within this share of a soft bound's linear weight has reached it.
constexpr double kAtWeight = 1e-7;

/// The bounds of the QP of the changes.
class Linearised {
 public:
  Linearised(const Formulation& qp, const Step& step, Tangents& tangents)
      : qp_(qp), step_(step), tangents_(tangents), model_(model_on(*make_cpu_device(1), qp.system)) {
    for (Index s = 0; s < step.result.shape.count; ++s) {
      for (Index j = 0; j < qp.layout.variables; ++j) {
        const double x = step.result.x_of(s)[j];
        const double room = std::min(x - qp.lb.at(s, 0)[j], qp.ub.at(s, 0)[j] - x);
        const bool fixed = qp.lb.at(s, 0)[j] == qp.ub.at(s, 0)[j];
        add(fixed || std::abs(step.result.z_of(s)[j]) > std::max(room, 0.0), lb_, ub_);
      }
      for (Index i = 0; i < qp.layout.row_count(); ++i) {
        add_row(s, i);
      }
      for (const double stiffness : tangents.stiffness(s)) {
        add(stiffness > 0, l_, u_);
        stiffness_.push_back(stiffness > 0 ? stiffness : kInfinity);
      }
    }
  }

  [[nodiscard]] Batch batch(std::span<const double> q) const {
    const Index count = step_.result.shape.count;
    const auto matrix = [&](const Compressed& entries, Index rows) {
      const Pattern pattern = csc_pattern(rows, qp_.layout.variables, entries.starts, entries.indices);
      const Values& values = entries.values.values;
      return entries.values.varies() ? batched(pattern, values, count) : shared(pattern, values);
    };
    Batch all{.P = matrix(qp_.P, qp_.layout.variables),
              .q = shared(q),
              .lb = batched(lb_, count),
              .ub = batched(ub_, count)};
    all.P.values = qp_.rounded(all.P.values);
    if (const bool cones = !qp_.layout.cones.empty(); cones || qp_.layout.row_count() > 0) {
      all.A = cones ? tangents_.below_A() : matrix(qp_.A, qp_.layout.row_count());
      all.l = batched(l_, count);
      all.u = batched(u_, count);
      all.soft_quadratic = cones || qp_.soft_quadratic.given ? batched(stiffness_, count) : Array{};
    }
    return all;
  }

 private:
  static void add(bool held, std::vector<double>& lower, std::vector<double>& upper) {
    lower.push_back(held ? 0 : -kInfinity);
    upper.push_back(held ? 0 : kInfinity);
  }

  /// How far a row is from its nearer bound, where that is inside, and otherwise minus how far it is past.
  [[nodiscard]] double room_of(Index s, Index row) const {
    const auto [quantity, k, i] = qp_.layout.rows[row];
    const double* u = &step_.prediction.inputs[((s * model_.horizon) + k) * model_.inputs];
    const double* x = &step_.prediction.states[((s * (model_.horizon + 1)) + k + 1) * model_.states];
    if (quantity == Quantity::rate && k == 0) {
      return std::sqrt(kAtWeight);  // A step does not hold u[-1], so the multiplier alone tells.
    }
    const double value = quantity == Quantity::output ? model_.output_at(s, k, i, x, u)
                         : quantity == Quantity::state
                             ? x[i]
                             : u[i] - (quantity == Quantity::rate ? u[i - model_.inputs] : 0);
    return std::min(value - qp_.l.at(s, 0)[row], qp_.u.at(s, 0)[row] - value);
  }

  void add_row(Index s, Index i) {
    const double force = std::abs(step_.result.y_of(s)[i]);
    const double linear = qp_.soft_linear.given ? qp_.soft_linear.at(s, 0)[i] : kInfinity;
    const double quadratic = qp_.soft_linear.given ? qp_.soft_quadratic.at(s, 0)[i] : 0;
    const bool held = qp_.l.at(s, 0)[i] == qp_.u.at(s, 0)[i] || force > std::max(room_of(s, i), 0.0);
    const bool past = quadratic != kInfinity && force >= (1 - kAtWeight) * linear;
    add(held && !(past && quadratic == 0), l_, u_);
    stiffness_.push_back(past ? quadratic : kInfinity);
  }

  const Formulation& qp_;
  const Step& step_;
  Tangents& tangents_;
  batch::ControlModel model_;
  std::vector<double> lb_, ub_, l_, u_, stiffness_;
};

/// out += factor * weights' slope, over the columns of x0, which are the first.
void add_product(double factor, std::span<const double> weights, const Compressed& slope, Index scenario,
                 std::span<double> out) {
  const double* values = slope.values.at(scenario, 0);
  for (std::size_t i = 0; i < weights.size(); ++i) {
    for (Index k = slope.starts[i]; k < slope.starts[i + 1] && slope.indices[k] < std::ssize(out); ++k) {
      out[slope.indices[k]] += factor * weights[i] * values[k];
    }
  }
}

}  // namespace

std::vector<double> feedback_gain(const Formulation& qp, const Step& step, Options options) {
  const Index count = step.result.shape.count;
  const Index n = qp.system.states;
  const Index m = qp.system.inputs;
  std::vector<double> gain(count * m * n);
  if (count == 0) {
    return gain;
  }
  options.on_infeasible = OnInfeasible::certify;
  options.firm_rows = 0;
  options.firm_cones = 0;
  options.keep_previous = false;
  options.kkt = options.kkt == Kkt::shared ? Kkt::automatic : options.kkt;
  options.method = Method::automatic;
  std::vector<double> q(qp.layout.variables);
  Tangents tangents(qp, step);
  Solver solver(Linearised(qp, step, tangents).batch(q), options);
  for (Index i = 0; i < m; ++i) {
    // With the size of P's diagonal the answer is near 1, which suits an absolute tolerance.
    const double diagonal = std::abs(qp.P.values.at(0, 0)[qp.P.starts[i + 1] - 1]);
    std::ranges::fill(q, 0);
    q[i] = diagonal > 1 && std::isfinite(diagonal) ? diagonal : 1;
    solver.update({.q = shared(q)});
    const Result found = solver.solve();
    for (Index s = 0; s < count; ++s) {
      const std::span row = std::span(gain).subspan(((s * m) + i) * n, n);
      add_product(1 / q[i], found.x_of(s), qp.cost_slope, s, row);
      const std::span y = found.y_of(s);
      add_product(-1 / q[i], y.first(qp.layout.row_count()), qp.row_slope, s, row);
      add_product(1 / q[i], tangents.multipliers(s, y.subspan(qp.layout.row_count())), qp.cone_slope, s, row);
      if (!found.ok(s) || !step.result.ok(s)) {
        std::ranges::fill(row, kNaN);
      }
    }
  }
  return gain;
}

}  // namespace proxflock::mpc
