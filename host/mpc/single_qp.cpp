// All scenarios as one sparse QP, in which the scenarios of a node have the same variables for its input.
#include <numeric>
#include <optional>
#include <string>

#include "host/mpc/risk.hpp"
#include "host/mpc/robust.hpp"

namespace proxflock::mpc {
namespace {

/// The place of each scenario's variables and rows in the single QP.
class Numbering {
 public:
  Numbering(const QpLayout& layout, const Tree& tree, Index inputs)
      : layout_(layout), tree_(tree), inputs_(inputs), own_(layout.variables - (tree.stages() * inputs)) {
    for (Index stage = 0; stage < tree.stages(); ++stage) {
      first_.push_back(first_.back() + (tree.nodes_at(stage) * inputs));
    }
  }

  [[nodiscard]] Index variables() const { return first_.back() + (tree_.count() * own_); }
  [[nodiscard]] Index rows() const { return tree_.count() * layout_.row_count(); }

  [[nodiscard]] Index cone_rows() const { return tree_.count() * layout_.cone_row_count(); }

  /// It rises with j, so that an upper triangle stays one.
  [[nodiscard]] Index variable(Index scenario, Index j) const {
    const Index stage = j / inputs_;
    if (stage < tree_.stages()) {
      return first_[stage] + (tree_.nodes[stage][scenario] * inputs_) + (j % inputs_);
    }
    return first_.back() + (scenario * own_) + j - (tree_.stages() * inputs_);
  }

  [[nodiscard]] Index row(Index scenario, Index i) const {
    return place(scenario, i, layout_.firm_rows, layout_.row_count());
  }
  [[nodiscard]] Index cone_row(Index scenario, Index i) const {
    return place(scenario, i, layout_.firm_cone_rows, layout_.cone_row_count());
  }
  [[nodiscard]] Index cone(Index scenario, Index i) const {
    return place(scenario, i, layout_.firm_cones, std::ssize(layout_.cones));
  }

 private:
  /// The firm ones of all scenarios come first.
  [[nodiscard]] Index place(Index scenario, Index i, Index firm, Index size) const {
    return i < firm ? (scenario * firm) + i : (tree_.count() * firm) + (scenario * (size - firm)) + i - firm;
  }

  const QpLayout& layout_;
  const Tree& tree_;
  Index inputs_, own_;
  std::vector<Index> first_{0};
};

/// Puts a copy of the matrix in place for each scenario. The solver sums the entries that coincide.
template <class RowOf, class WeightOf>
SparseMatrix stack(const Compressed& matrix, const Numbering& numbering, Index count, Index rows,
                   const RowOf& row_of, const WeightOf& weight_of) {
  const Index entries = count * std::ssize(matrix.indices);
  if (std::max({entries, rows, numbering.variables()}) > std::numeric_limits<std::int32_t>::max()) {
    throw MemoryError("the single QP would have " + std::to_string(entries) + " entries; use hedging");
  }
  const Index columns = std::ssize(matrix.starts) - 1;
  SparseMatrix result{.rows = rows, .columns = numbering.variables()};
  result.column_starts.resize(result.columns + 1);
  for (Index k = 0; k < count * columns; ++k) {
    const Index j = k % columns;
    result.column_starts[numbering.variable(k / columns, j) + 1] += matrix.starts[j + 1] - matrix.starts[j];
  }
  std::partial_sum(result.column_starts.begin(), result.column_starts.end(), result.column_starts.begin());
  result.row_indices.resize(entries);
  result.values.resize(entries);
  std::vector<std::int32_t> next = result.column_starts;
  for (Index s = 0; s < count; ++s) {
    for (Index j = 0; j < columns; ++j) {
      std::int32_t& place = next[numbering.variable(s, j)];
      for (Index k = matrix.starts[j]; k < matrix.starts[j + 1]; ++k, ++place) {
        result.row_indices[place] = static_cast<std::int32_t>(row_of(s, matrix.indices[k]));
        result.values[place] = weight_of(s) * matrix.values.at(s, 0)[k];
      }
    }
  }
  return result;
}

class SingleQp {
 public:
  /// `scenarios` is the loop's problem, or the sparse form of it.
  SingleQp(const Loop& loop, const DeviceProblem& scenarios, const Tree& tree, Index inputs)
      : loop_(loop),
        scenarios_(scenarios),
        tree_(tree),
        qp_(scenarios.formulation()),
        numbering_(qp_.layout, tree, inputs) {
    const auto variable = [&](Index s, Index j) { return numbering_.variable(s, j); };
    const auto row = [&](Index s, Index i) { return numbering_.row(s, i); };
    problem_.P = stack(qp_.P, numbering_, tree.count(), numbering_.variables(), variable,
                       [&](Index s) { return weight(s); });
    problem_.A = stack(qp_.A, numbering_, tree.count(), numbering_.rows(), row,
                       [](Index /*scenario*/) { return 1.0; });
    merge_variables();
    merge_rows();
    if (qp_.h.given) {
      merge_cones();
    }
  }

  /// Makes the risk the objective, in place of the mean.
  void minimise(const Risk& risk) {
    std::vector<ScenarioCost> costs = scenario_costs(scenarios_);
    for (Index s = 0; s < tree_.count(); ++s) {
      const auto renumber = [&](Expression& expression) {
        for (auto& [variable, coefficient] : expression.terms) {
          variable = numbering_.variable(s, variable);
        }
      };
      renumber(costs[s].linear);
      std::ranges::for_each(costs[s].squares, renumber);
      for (ScenarioCost::SoftRow& soft : costs[s].soft_rows) {
        soft.row = numbering_.row(s, soft.row);
      }
    }
    // The plan of the least mean cost shows how large the costs are.
    std::vector<double> guess = has_quadratic_cost(qp_.system) ? solve().x : std::vector<double>{};
    add_risk(risk, tree_.probabilities, std::move(costs), std::move(guess), problem_);
    soft_linear_.clear();
  }

  [[nodiscard]] Result solve() const {
    Batch batch{.P = shared(problem_.P),
                .q = shared(problem_.q),
                .lb = shared(problem_.lb),
                .ub = shared(problem_.ub)};
    batch.P.values = qp_.rounded(batch.P.values);
    if (problem_.A.rows > 0) {
      batch.A = shared(problem_.A);
      batch.l = shared(problem_.l);
      batch.u = shared(problem_.u);
    }
    if (qp_.soft_linear.given && !soft_linear_.empty()) {
      batch.soft_linear = shared(soft_linear_);
      batch.soft_quadratic = shared(soft_quadratic_);
    }
    if (!problem_.cones.empty()) {
      batch.G = shared(problem_.G);
      batch.h = shared(problem_.h);
      batch.cones = problem_.cones;
    }
    Options options = loop_.options();
    options.kkt = Kkt::sparse;
    options.firm_rows *= tree_.count();
    options.firm_cones *= tree_.count();
    return proxflock::solve(batch, options);
  }

  /// Gives each scenario its part of the answer, with the multipliers of its own cost.
  void distribute(const Result& result) const {
    const Shape& shape = loop_.shape();
    const Index skipped = qp_.layout.row_count() - shape.rows;  // The dynamics, where the loop condenses.
    Result parts(shape);
    for (Index s = 0; s < shape.count; ++s) {
      const double scale = weight(s) > 0 ? 1 / weight(s) : 0;
      for (Index j = 0; j < shape.variables; ++j) {
        parts.x[(s * shape.variables) + j] = result.x[numbering_.variable(s, j)];
        parts.z[(s * shape.variables) + j] = scale * result.z[numbering_.variable(s, j)];
      }
      for (Index i = 0; i < shape.rows; ++i) {
        parts.y[(s * shape.rows) + i] = scale * result.y[numbering_.row(s, skipped + i)];
      }
      for (Index i = 0; i < shape.cone_rows; ++i) {
        parts.w[(s * shape.cone_rows) + i] = scale * result.w[numbering_.cone_row(s, i)];
      }
    }
    loop_.answers().x.upload(parts.x);
    loop_.answers().y.upload(parts.y);
    loop_.answers().z.upload(parts.z);
    loop_.answers().w.upload(parts.w);
    loop_.answers().primal_residual.upload(std::vector(shape.count, result.primal_residual[0]));
  }

 private:
  /// The weights have the mean 1, so that a tolerance means for each scenario what it does in a batch.
  [[nodiscard]] double weight(Index scenario) const {
    return tree_.probabilities[scenario] * static_cast<double>(tree_.count());
  }

  void merge_variables() {
    const Index size = qp_.layout.variables;
    const Values q = scenarios_.q().download().values;
    problem_.q.assign(numbering_.variables(), 0);
    problem_.lb.assign(numbering_.variables(), -kInfinity);
    problem_.ub.assign(numbering_.variables(), kInfinity);
    for (Index s = 0; s < tree_.count(); ++s) {
      for (Index j = 0; j < size; ++j) {
        const Index to = numbering_.variable(s, j);
        const double lb = qp_.lb.at(s, 0)[j];
        const double ub = qp_.ub.at(s, 0)[j];
        problem_.q[to] += weight(s) * q[(s * size) + j];
        problem_.lb[to] = std::isnan(lb) ? lb : std::max(problem_.lb[to], lb);
        problem_.ub[to] = std::isnan(ub) ? ub : std::min(problem_.ub[to], ub);
      }
    }
  }

  void merge_rows() {
    const Index size = qp_.layout.row_count();
    const Values l = scenarios_.l().download().values;
    const Values u = scenarios_.u().download().values;
    for (std::vector<double>* vector : {&problem_.l, &problem_.u, &soft_linear_, &soft_quadratic_}) {
      vector->resize(numbering_.rows());
    }
    for (Index s = 0; s < tree_.count(); ++s) {
      const auto weighted = [&](double penalty) {
        return penalty == kInfinity ? penalty : weight(s) * penalty;
      };
      for (Index i = 0; i < size; ++i) {
        const Index to = numbering_.row(s, i);
        problem_.l[to] = l[(s * size) + i];
        problem_.u[to] = u[(s * size) + i];
        if (qp_.soft_linear.given) {
          soft_linear_[to] = weighted(qp_.soft_linear.at(s, 0)[i]);
          soft_quadratic_[to] = weighted(qp_.soft_quadratic.at(s, 0)[i]);
        }
      }
    }
  }

  void merge_cones() {
    const auto row = [&](Index s, Index i) { return numbering_.cone_row(s, i); };
    problem_.G = stack(qp_.G, numbering_, tree_.count(), numbering_.cone_rows(), row,
                       [](Index /*scenario*/) { return 1.0; });
    const Field h = scenarios_.download_h();
    const std::vector<std::int32_t>& sizes = qp_.layout.cones;
    problem_.h.resize(numbering_.cone_rows());
    problem_.cones.resize(tree_.count() * sizes.size());
    for (Index s = 0; s < tree_.count(); ++s) {
      for (Index i = 0; i < h.size; ++i) {
        problem_.h[row(s, i)] = h.at(s, 0)[i];
      }
      for (Index i = 0; i < std::ssize(sizes); ++i) {
        problem_.cones[numbering_.cone(s, i)] = sizes[i];
      }
    }
  }

  const Loop& loop_;
  const DeviceProblem& scenarios_;
  const Tree& tree_;
  const Formulation& qp_;
  Numbering numbering_;
  Problem problem_;
  std::vector<double> soft_linear_, soft_quadratic_;
};

}  // namespace

Plan solve_as_one(const System& system, const Loop& loop, const Tree& tree, const Risk& risk) {
  const DeviceProblem& own = loop.problem();
  std::optional<DeviceProblem> sparse;
  if (!risk.is_mean() && own.formulation().layout.form == Form::condensed && has_quadratic_cost(system)) {
    sparse.emplace(loop.device(),
                   std::make_shared<Formulation>(system, Form::sparse, own.formulation().parameters, nullptr,
                                                 loop.device(), loop.options().threads),
                   own.count());
    loop.device().run(
        {own.count(), own.theta().width(), copy(sparse->theta().vectors(), own.theta().vectors())});
  }
  SingleQp qp(loop, sparse ? *sparse : own, tree, system.inputs);
  if (!risk.is_mean()) {
    qp.minimise(risk);
  }
  const Result result = qp.solve();
  qp.distribute(result);
  return {.status = result.status[0],
          .method = RobustMethod::single,
          .primal_residual = result.primal_residual[0],
          .dual_residual = result.dual_residual[0]};
}

}  // namespace proxflock::mpc
