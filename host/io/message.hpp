// Messages built with {fmt}. The core library does without it, and includes text.hpp alone.
#pragma once

#include <fmt/core.h>

#include "host/io/text.hpp"

namespace proxflock::io {

/// `fail`, with a message that is formatted from one value or more.
template <class... Values>
  requires(sizeof...(Values) > 0)
[[noreturn]] void fail(std::string_view file, Index line, fmt::format_string<Values...> message,
                       Values&&... values) {
  fail(file, line, fmt::format(message, std::forward<Values>(values)...));
}

}  // namespace proxflock::io
