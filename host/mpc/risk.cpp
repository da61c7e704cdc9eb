#include "host/mpc/risk.hpp"

#include <Eigen/SparseCore>
#include <numeric>

#include "host/batch/arrays.hpp"

namespace proxflock::mpc {
namespace {

/// A cost below the default tolerance tells nothing of a cone's size.
constexpr double kLeastBalancedCost = 1e-6;

using Entries = std::vector<Eigen::Triplet<double, Index>>;

Entries entries_of(const SparseMatrix& matrix, double factor = 1) {
  Entries entries;
  for_entries(matrix.pattern(),
              [&](int i, int j, int k) { entries.emplace_back(i, j, factor * matrix.values[k]); });
  return entries;
}

SparseMatrix matrix_of(const Entries& entries, Index rows, Index columns) {
  Eigen::SparseMatrix<double> matrix(rows, columns);
  matrix.setFromTriplets(entries.begin(), entries.end());
  return {rows,
          columns,
          {matrix.outerIndexPtr(), matrix.outerIndexPtr() + columns + 1},
          {matrix.innerIndexPtr(), matrix.innerIndexPtr() + matrix.nonZeros()},
          {matrix.valuePtr(), matrix.valuePtr() + matrix.nonZeros()}};
}

class RiskWriter {
 public:
  RiskWriter(const Risk& risk, std::span<const double> probabilities, std::vector<double> guess,
             Problem& problem)
      : risk_(risk),
        probabilities_(probabilities),
        count_(static_cast<double>(probabilities.size())),
        problem_(problem),
        P_(risk.weight < 1 ? entries_of(problem.P, 1 - risk.weight) : Entries{}),
        A_(entries_of(problem.A)),
        G_(entries_of(problem.G)),
        guess_(std::move(guess)),
        guessed_rows_(problem.l.size()) {
    std::erase_if(P_, [](const auto& entry) { return entry.value() == 0; });
    guess_.resize(problem.q.size());
    for (const auto& entry : A_) {
      guessed_rows_[entry.row()] += entry.value() * guess_[entry.col()];
    }
    std::ranges::fill(problem.q, 0);
  }

  void write(std::vector<ScenarioCost> costs) {
    const Index threshold = add_variable(-kInfinity, count_ * risk_.weight);
    std::vector<Expression> rooms;  // What each scenario's squares may sum to.
    std::vector<double> guessed;
    for (std::size_t s = 0; s < costs.size(); ++s) {
      ScenarioCost& cost = costs[s];
      const double mean_share = count_ * (1 - risk_.weight) * probabilities_[s];
      for (const ScenarioCost::SoftRow& row : cost.soft_rows) {
        add_slacks(row, mean_share, cost);
      }
      add_prices(cost, mean_share);
      Expression& room = rooms.emplace_back(Expression{-cost.linear.constant});
      room.terms.emplace_back(threshold, 1);
      if (risk_.level < 1) {
        room.terms.emplace_back(
            add_variable(0, count_ * risk_.weight * probabilities_[s] / (1 - risk_.level)), 1);
      }
      for (const auto& [variable, price] : cost.linear.terms) {
        if (price != 0) {
          room.terms.emplace_back(variable, -price);
        }
      }
      guessed.push_back(std::accumulate(
          cost.squares.begin(), cost.squares.end(), at_guess(cost.linear),
          [&](double sum, const Expression& square) { return sum + std::pow(at_guess(square), 2); }));
    }
    const double tail = measure(cvar(risk_.level), probabilities_, guessed);
    for (std::size_t s = 0; s < costs.size(); ++s) {
      if (costs[s].squares.empty()) {
        add_row(rooms[s]);
      } else if (risk_.level == 1 || probabilities_[s] > 0) {  // Or else its excess would be free.
        add_cone(rooms[s], costs[s].squares, std::max(guessed[s], tail) - at_guess(costs[s].linear));
      }
    }
    const Index n = std::ssize(problem_.q);
    problem_.P = matrix_of(P_, n, n);
    problem_.A = matrix_of(A_, std::ssize(problem_.l), n);
    problem_.G = matrix_of(G_, std::ssize(problem_.h), n);
  }

 private:
  [[nodiscard]] double at_guess(const Expression& expression) const {
    double sum = expression.constant;
    for (const auto& [variable, coefficient] : expression.terms) {
      sum += coefficient * guess_[variable];
    }
    return sum;
  }

  Index add_variable(double lower, double price, double guess = 0) {
    problem_.q.push_back(price);
    problem_.lb.push_back(lower);
    problem_.ub.push_back(kInfinity);
    guess_.push_back(guess);
    return std::ssize(problem_.q) - 1;
  }

  void add_slacks(const ScenarioCost::SoftRow& soft, double mean_share, ScenarioCost& cost) {
    const auto add = [&](double side, double lower, double guess) {
      const Index slack = add_variable(lower, 0, guess);
      A_.emplace_back(soft.row, slack, -side);
      cost.linear.terms.emplace_back(slack, soft.linear);
      if (soft.quadratic != 0) {
        cost.squares.push_back({.terms = {{slack, std::sqrt(soft.quadratic / 2)}}});
        P_.emplace_back(slack, slack, mean_share * soft.quadratic);
      }
    };
    const double below = std::max(problem_.l[soft.row] - guessed_rows_[soft.row], 0.0);
    const double above = std::max(guessed_rows_[soft.row] - problem_.u[soft.row], 0.0);
    if (soft.linear == 0 && soft.quadratic != 0) {
      return add(1, -kInfinity, above - below);  // A bound on this slack would hold without a force.
    }
    if (std::abs(problem_.l[soft.row]) != kInfinity) {
      add(-1, 0, below);
    }
    if (std::abs(problem_.u[soft.row]) != kInfinity) {
      add(1, 0, above);
    }
  }

  /// The cost's gradient at zero, for the part of the risk that is the mean.
  void add_prices(const ScenarioCost& cost, double mean_share) {
    for (const auto& [variable, price] : cost.linear.terms) {
      problem_.q[variable] += mean_share * price;
    }
    for (const Expression& square : cost.squares) {
      for (const auto& [variable, coefficient] : square.terms) {
        problem_.q[variable] += 2 * mean_share * square.constant * coefficient;
      }
    }
  }

  /// room >= 0
  void add_row(const Expression& room) {
    for (const auto& [variable, coefficient] : room.terms) {
      A_.emplace_back(std::ssize(problem_.l), variable, -coefficient);
    }
    problem_.l.push_back(-kInfinity);
    problem_.u.push_back(room.constant);
  }

  /// |squares|^2 <= room, as (room / c + c / 4, room / c - c / 4, squares) in a cone. With c twice the root
  /// of the room, the second entry is zero; far from that, the two nearly cancel, and digits are lost.
  void add_cone(const Expression& room, const std::vector<Expression>& squares, double guessed_room) {
    const double c =
        2 * std::sqrt(std::isfinite(guessed_room) ? std::max(guessed_room, kLeastBalancedCost) : 1);
    const auto add = [&](const Expression& row, double factor, double shift) {
      for (const auto& [variable, coefficient] : row.terms) {
        G_.emplace_back(std::ssize(problem_.h), variable, factor * coefficient);
      }
      problem_.h.push_back((factor * row.constant) + shift);
    };
    add(room, 1 / c, c / 4);
    add(room, 1 / c, -c / 4);
    for (const Expression& square : squares) {
      add(square, 1, 0);
    }
    problem_.cones.push_back(static_cast<std::int32_t>(squares.size() + 2));
  }

  Risk risk_;
  std::span<const double> probabilities_;
  double count_;
  Problem& problem_;
  Entries P_, A_, G_;
  std::vector<double> guess_, guessed_rows_;
};

}  // namespace

void check_risk(const Robust& robust) {
  const Risk& risk = robust.risk;
  if (!(risk.level >= 0 && risk.level <= 1 && risk.weight >= 0 && risk.weight <= 1)) {
    refuse("risk", "expected a level and a weight from 0 to 1");
  }
  if (!risk.is_mean() && robust.method == RobustMethod::hedging) {
    refuse("method", "hedging minimises the mean alone; a risk needs \"single\" or \"auto\"");
  }
}

double measure(const Risk& risk, std::span<const double> probabilities, std::span<const double> costs) {
  const double mean = std::inner_product(probabilities.begin(), probabilities.end(), costs.begin(), 0.0);
  if (risk.is_mean() || std::isnan(mean)) {
    return mean;
  }
  std::vector<std::size_t> order(costs.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, std::greater{}, [&](std::size_t s) { return costs[s]; });
  double tail = risk.level == 1 ? costs[order.front()] : 0;
  double left = 1 - risk.level;
  for (const std::size_t s : order) {
    const double share = std::min(probabilities[s], left);
    tail += share > 0 ? share * costs[s] / (1 - risk.level) : 0;
    left -= share;
  }
  return std::lerp(mean, tail, risk.weight);
}

void add_risk(const Risk& risk, std::span<const double> probabilities, std::vector<ScenarioCost> costs,
              std::vector<double> guess, Problem& problem) {
  RiskWriter(risk, probabilities, std::move(guess), problem).write(std::move(costs));
}

}  // namespace proxflock::mpc
