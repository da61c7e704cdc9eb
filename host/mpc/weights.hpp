// The check of a weight that is given as a matrix.
#pragma once

#include <optional>
#include <string>

#include "host/mpc/field.hpp"

namespace proxflock::mpc {

/// A warning where a weight is asymmetric. It is refused where its symmetric part is indefinite too, as a
/// stack of diagonals that happens to be square often is. `symmetric` is what `read_field` made of `given`.
[[nodiscard]] std::optional<std::string> check_weight(std::string_view name, const Data& given,
                                                      const Field& symmetric, Index order);

}  // namespace proxflock::mpc
