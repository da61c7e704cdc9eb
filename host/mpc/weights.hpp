// The check of a weight that is given as a matrix, and its square root.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "host/mpc/field.hpp"

namespace proxflock::mpc {

/// A warning where a weight is asymmetric. It is refused where its symmetric part is indefinite too, as a
/// stack of diagonals that happens to be square often is. `symmetric` is what `read_field` made of `given`.
[[nodiscard]] std::optional<std::string> check_weight(std::string_view name, const Data& given,
                                                      const Field& symmetric, Index order);

/// The rows of F, as many as the rank, with F'F equal to a symmetric weight. It refuses an indefinite one.
/// One that is not finite gives a row of NaN.
[[nodiscard]] std::vector<double> weight_root(std::string_view name, const double* weight, Index order,
                                              double precision);

}  // namespace proxflock::mpc
