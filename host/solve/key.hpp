// What a plan and its memory depend on.
#pragma once

#include <string>
#include <string_view>

#include "host/device/backend.hpp"

namespace proxflock {

/// Equal where one plan serves both. `use` says what is planned, and `device` is a GPU's identity or an
/// instruction set.
[[nodiscard]] std::string plan_key(std::string_view use, std::string_view device, const Data& data,
                                   const Options& options);

}  // namespace proxflock
