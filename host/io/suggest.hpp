#pragma once

#include <span>
#include <string>
#include <string_view>

namespace proxflock::io {

/// `; did you mean "x"?` with the known name nearest to `name`, to end a message. Empty where none is alike.
[[nodiscard]] std::string suggestion(std::string_view name, std::span<const std::string> known);

}  // namespace proxflock::io
