// The entries of the QP's matrices.
#pragma once

#include <cstdint>
#include <vector>

#include "host/mpc/layout.hpp"

namespace proxflock::mpc {

/// What a constant entry is a multiple of.
inline constexpr double kOne = 1;

/// Takes the entries of one scenario's matrix, in an order that is the same for every scenario. In the sparse
/// form each is a multiple of `kOne`, or of an entry of the system.
class EntrySink {
 public:
  struct Entry {
    std::int32_t major, minor;
    double factor;
    const double* source;
  };

  /// Records the entries that are not zero, and by entry its number among those, or -1.
  EntrySink(std::vector<Entry>& record, std::vector<std::int32_t>& numbers)
      : record_(&record), numbers_(&numbers) {}
  /// Adds the k-th entry to values[places[k]], where there are values and that place is not negative.
  EntrySink(const std::int32_t* places, double* values) : places_(places), values_(values) {}

  void add(Index major, Index minor, double factor, const double* source) {
    if (record_ != nullptr) {
      numbers_->push_back(*source != 0 ? static_cast<std::int32_t>(record_->size()) : -1);
      if (*source != 0) {
        record_->push_back(
            {static_cast<std::int32_t>(major), static_cast<std::int32_t>(minor), factor, source});
      }
    } else if (values_ != nullptr) {
      const std::int32_t place = *places_++;
      if (place >= 0) {
        values_[place] += factor * *source;
      }
    }
  }

 private:
  std::vector<Entry>* record_ = nullptr;
  std::vector<std::int32_t>* numbers_ = nullptr;
  const std::int32_t* places_ = nullptr;
  double* values_ = nullptr;
};

struct MatrixSinks {
  EntrySink P, A, cost_slope, row_slope, G, cone_slope;
};

/// Writes out the matrices of one scenario. Given magnitudes alone, the terms of an entry never cancel.
void write_matrices(const System& system, Index scenario, const QpLayout& layout, const Parameters& theta,
                    MatrixSinks sinks);

}  // namespace proxflock::mpc
