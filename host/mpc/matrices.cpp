// The entries of the QP's matrices. Columns are numbered over (theta, variables), so that one rule gives both
// a matrix and its slope.
#include "host/mpc/matrices.hpp"

#include <Eigen/Core>

namespace proxflock::mpc {
namespace {

using Dense = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using View = Eigen::Map<const Dense>;

class MatrixWriter {
 public:
  MatrixWriter(const System& system, Index scenario, const QpLayout& layout, const Parameters& theta,
               MatrixSinks sinks)
      : system_(system),
        scenario_(scenario),
        layout_(layout),
        theta_(theta),
        first_variable_(theta_.width()),
        sinks_(sinks) {}

  void write() {
    input_cost();
    if (layout_.form == Form::sparse) {
      sparse_state_cost();
    } else {
      predict_states();
      condensed_state_cost();
    }
    for (Index r = 0; r < layout_.row_count(); ++r) {
      write_row(r, layout_.rows[r]);
    }
    for (Index r = 0; r < layout_.cone_row_count(); ++r) {
      write_mixed(layout_.row_count() + r, layout_.cone_rows[r], system_.cone_C, system_.cone_D);
    }
  }

 private:
  /// The first columns of u[stage], from stage -1, and of x[stage].
  [[nodiscard]] Index input(Index stage) const {
    return stage < 0 ? theta_.u_prev.offset : first_variable_ + (stage * system_.inputs);
  }
  [[nodiscard]] Index state(Index stage) const {
    return stage == 0 ? theta_.state.offset
                      : first_variable_ + layout_.planned + ((stage - 1) * system_.states);
  }

  [[nodiscard]] View A(Index stage) const {
    return {system_.A.at(scenario_, stage), system_.states, system_.states};
  }
  [[nodiscard]] View B(Index stage) const {
    return {system_.B.at(scenario_, stage), system_.states, system_.inputs};
  }
  [[nodiscard]] View Q(Index stage) const {
    return {system_.state_weight(scenario_, stage), system_.states, system_.states};
  }

  /// Adds a block of the cost's second derivative. Its upper triangle and its rows of theta are not needed.
  void add_cost(Index first_row, Index first_column, double factor, const View& block) {
    for (Index i = 0; i < block.rows() && first_row >= first_variable_; ++i) {
      const Index variable = first_row + i - first_variable_;
      for (Index j = 0; j < block.cols() && first_column + j <= first_row + i; ++j) {
        const Index column = first_column + j;
        const double* value = block.data() + (i * block.cols()) + j;
        if (column < first_variable_) {
          sinks_.cost_slope.add(variable, column, factor, value);
        } else {
          sinks_.P.add(variable, column - first_variable_, factor, value);
        }
      }
    }
  }

  /// The rows of G are numbered after those of A.
  void add_to_row(Index row, Index column, double factor, const double* value = &kOne) {
    const Index cone_row = row - layout_.row_count();
    if (cone_row >= 0 && column < first_variable_) {
      sinks_.cone_slope.add(cone_row, column, factor, value);
    } else if (cone_row >= 0) {
      sinks_.G.add(column - first_variable_, cone_row, factor, value);
    } else if (column < first_variable_) {
      sinks_.row_slope.add(row, column, -factor, value);
    } else {
      sinks_.A.add(column - first_variable_, row, factor, value);
    }
  }

  /// Adds row i of a matrix.
  template <class Matrix>
  void add_to_row(Index row, Index first_column, double factor, const Matrix& matrix, Index i) {
    for (Index j = 0; j < matrix.cols(); ++j) {
      add_to_row(row, first_column + j, factor, matrix.data() + (i * matrix.cols()) + j);
    }
  }

  /// price'v
  void linear_cost(Index column, const Slot& price, Index stage) {
    for (Index i = 0; i < price.size && price.stages > 0; ++i) {
      sinks_.cost_slope.add(column + i - first_variable_, price.at(stage) + i, 1, &kOne);
    }
  }

  /// |v - reference|_weight^2
  void tracking_cost(Index column, const Slot& reference, Index stage, const View& weight) {
    add_cost(column, column, 2, weight);
    if (reference.stages > 0) {
      add_cost(column, reference.at(stage), -2, weight);
    }
  }

  void input_cost() {
    const Index n = system_.inputs;
    for (Index k = 0; k < system_.horizon; ++k) {
      tracking_cost(input(k), theta_.u_ref, k, View(system_.R.at(scenario_, k), n, n));
      linear_cost(input(k), theta_.u_cost, k);
      if (system_.R_rate.given) {
        const View weight(system_.R_rate.at(scenario_, k), n, n);
        add_cost(input(k), input(k), 2, weight);
        add_cost(input(k), input(k - 1), -2, weight);
        add_cost(input(k - 1), input(k - 1), 2, weight);
      }
    }
  }

  void sparse_state_cost() {
    for (Index k = 0; k < system_.horizon; ++k) {
      tracking_cost(state(k + 1), theta_.x_ref, k, Q(k));
      linear_cost(state(k + 1), theta_.x_cost, k);
    }
  }

  /// x[k] = states_[k] (theta, u[0], ..., u[k-1])
  void predict_states() {
    const Index n = system_.states;
    states_.reserve(system_.horizon + 1);
    states_.emplace_back(Dense::Identity(n, first_variable_));
    for (Index k = 0; k < system_.horizon; ++k) {
      Dense next(n, input(k + 1));
      next.leftCols(input(k)).noalias() = A(k) * states_[k];
      next.rightCols(system_.inputs) = B(k);
      if (theta_.c.stages > 0) {
        next.middleCols(theta_.c.at(k), n).diagonal().array() += 1;
      }
      states_.push_back(std::move(next));
    }
  }

  /// Backwards, costate[k] = Q (x[k+1] - x_ref) + x_cost / 2 + A' costate[k+1], and the gradient in u[k] is 2
  /// B' costate[k].
  void condensed_state_cost() {
    Dense later;
    for (Index k = system_.horizon - 1; k >= 0; --k) {
      Dense costate = Q(k) * states_[k + 1];
      if (theta_.x_ref.stages > 0) {
        costate.middleCols(theta_.x_ref.at(k), system_.states) -= Q(k);
      }
      if (theta_.x_cost.stages > 0) {
        costate.middleCols(theta_.x_cost.at(k), system_.states).diagonal().array() += 0.5;
      }
      if (k + 1 < system_.horizon) {
        costate.noalias() += A(k + 1).transpose() * later.leftCols(costate.cols());
      }
      const Dense gradient = B(k).transpose() * costate;
      add_cost(input(k), 0, 2, View(gradient.data(), gradient.rows(), gradient.cols()));
      later.swap(costate);
    }
  }

  void write_row(Index r, const Row& row) {
    const auto [quantity, k, i] = row;
    const bool sparse = layout_.form == Form::sparse;
    if (quantity == Quantity::input || quantity == Quantity::rate) {
      add_to_row(r, input(k) + i, 1);
      if (quantity == Quantity::rate) {
        add_to_row(r, input(k - 1) + i, -1);
      }
    } else if (quantity == Quantity::dynamics) {
      add_to_row(r, state(k + 1) + i, 1);
      add_to_row(r, state(k), -1, A(k), i);
      add_to_row(r, input(k), -1, B(k), i);
      if (theta_.c.stages > 0) {
        add_to_row(r, theta_.c.at(k) + i, -1);
      }
    } else if (quantity == Quantity::state && sparse) {
      add_to_row(r, state(k + 1) + i, 1);
    } else if (quantity == Quantity::state) {
      add_to_row(r, 0, 1, states_[k + 1], i);
    } else {
      write_mixed(r, row, system_.C, system_.D);
    }
  }

  /// A row of C x[k+1] + D u[k].
  void write_mixed(Index r, const Row& row, const Field& C, const Field& D) {
    const Index k = row.stage;
    const auto row_of = [&](const Field& matrix, Index columns) {
      return View(matrix.at(scenario_, k) + (row.entry * columns), 1, columns);
    };
    if (C.given && layout_.form == Form::sparse) {
      add_to_row(r, state(k + 1), 1, row_of(C, system_.states), 0);
    } else if (C.given) {
      add_to_row(r, 0, 1, Dense(row_of(C, system_.states).row(0) * states_[k + 1]), 0);
    }
    if (D.given) {
      add_to_row(r, input(k), 1, row_of(D, system_.inputs), 0);
    }
  }

  const System& system_;
  Index scenario_;
  const QpLayout& layout_;
  const Parameters& theta_;
  Index first_variable_;
  MatrixSinks sinks_;
  std::vector<Dense> states_;
};

}  // namespace

void write_matrices(const System& system, Index scenario, const QpLayout& layout, const Parameters& theta,
                    MatrixSinks sinks) {
  MatrixWriter(system, scenario, layout, theta, sinks).write();
}

}  // namespace proxflock::mpc
