// Reads some instances of a batch's arrays on the host, wherever they lie.
#pragma once

#include <span>
#include <vector>

#include "proxflock/options.hpp"
#include "proxflock/views.hpp"

namespace proxflock {

class Sample {
 public:
  /// `instances` rise. `absent` stands in for an omitted array. What lies on a device comes in one copy.
  Sample(const Array& array, const Array& theta, Index length, double absent,
         std::span<const Index> instances, const Options& options);

  /// The values of the k-th of the instances, until the next call.
  [[nodiscard]] std::span<const double> operator[](Index k);

 private:
  /// An array's stored values.
  struct Rows {
    std::vector<const double*> rows;  ///< Empty where it stores none.
    std::vector<double> copy;

    Rows(const Array& array, Index length, std::span<const Index> instances, const Options& options);
  };

  const Array& array_;
  Rows stored_, theta_;
  std::vector<double> fill_, expanded_;
  Index length_;
};

}  // namespace proxflock
