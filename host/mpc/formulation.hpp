// The MPC problem as a batch of parametric QPs:
//
//     minimise 1/2 v'Pv + (cost_slope theta)'v   subject to   l <= Av - row_slope theta <= u,   lb <= v <= ub
#pragma once

#include <cstdint>
#include <vector>

#include "host/mpc/layout.hpp"
#include "host/mpc/system.hpp"

namespace proxflock::mpc {

/// A sparse matrix by columns or by rows, with sorted indices. Its values are shared, or by scenario.
struct Compressed {
  std::vector<std::int32_t> starts{0};
  std::vector<std::int32_t> indices{};
  Field values{};
};

/// One scenario whose matrices have an entry wherever any scenario's do. It has the first one's limits.
[[nodiscard]] System envelope(const System& system);

struct Formulation {
  QpLayout layout;
  Parameters parameters;
  double precision;  ///< Of the weights.
  /// By columns. P is its upper triangle, and stores the diagonal of every input.
  Compressed P{}, A{};
  Compressed cost_slope{}, row_slope{};  ///< By rows.
  Field l{}, u{}, lb{}, ub{};
  Field fall{},
      rise{};  ///< By variable, the hard bounds on the inputs' rates. Given only where there are any.
  Field soft_linear{}, soft_quadratic{};  ///< Given only where some bound is soft.

  /// Zero threads means all that are allowed.
  Formulation(const System& system, Form form, const Parameters& theta, int threads);

  /// Whether a scenario's state, disturbance or references have taken a finite bound past what counts as
  /// finite. `lower` and `upper` are `l` and `u` at its parameters.
  [[nodiscard]] bool has_overflowed(const Field& lower, const Field& upper, Index scenario) const;

  /// Values of P, which are no more precise than the weights.
  [[nodiscard]] Array rounded(Array values) const {
    values.precision = precision;
    return values;
  }
};

/// Takes the entries of one scenario's matrices, in an order that is the same for every scenario.
class EntrySink {
 public:
  struct Entry {
    std::int32_t major, minor;
    double value;
  };

  /// Records the entries.
  explicit EntrySink(std::vector<Entry>& record) : record_(&record) {}
  /// Adds the k-th entry to values[places[k]], where there are values and that place is not negative.
  EntrySink(const std::int32_t* places, double* values) : places_(places), values_(values) {}

  void add(Index major, Index minor, double value) {
    if (record_ != nullptr) {
      record_->push_back({static_cast<std::int32_t>(major), static_cast<std::int32_t>(minor), value});
    } else if (values_ != nullptr) {
      const std::int32_t place = *places_++;
      if (place >= 0) {
        values_[place] += value;
      }
    }
  }

 private:
  std::vector<Entry>* record_ = nullptr;
  const std::int32_t* places_ = nullptr;
  double* values_ = nullptr;
};

struct MatrixSinks {
  EntrySink P, A, cost_slope, row_slope;
};

/// Writes out the matrices of one scenario. Given magnitudes alone, the terms of an entry never cancel.
void write_matrices(const System& system, Index scenario, const Formulation& formulation, MatrixSinks sinks);

}  // namespace proxflock::mpc
