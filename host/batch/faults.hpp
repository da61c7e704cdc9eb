// Why an instance was refused: the bad values and the crossed bounds in the caller's data.
#pragma once

#include <vector>

#include "host/batch/arrays.hpp"

namespace proxflock {

/// An array's name marks a bad value in it; "rows" and "bounds" mark crossed sides, and "asymmetry" P's.
struct Fault {
  Index instance = 0;
  Index row = 0;
  Index column = 0;
  double value = 0;
  double other = 0;
  std::array<char, 16> kind{};
};

/// The first fault of each instance that its data ended. The result lies on the host, and arrays on a device
/// are not searched. `capped` says that the level counts.
[[nodiscard]] std::vector<Fault> find_faults(const Batch& batch, const ResultView& result, bool capped);

/// One instance's entries of an array. One that lies on a device reads as omitted.
[[nodiscard]] std::vector<double> values_of(const ArrayField& field, const Batch& batch, const Shape& shape,
                                            Index instance);

}  // namespace proxflock
