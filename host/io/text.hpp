// Text as files hold it: encodings, letter case, numbers, and the messages that point into a file.
#pragma once

#include <optional>
#include <sstream>
#include <string>
#include <string_view>

#include "proxflock/io.hpp"

namespace proxflock::io {

/// Texts and whole numbers, one after another. The core library has no {fmt}.
template <class... Pieces>
[[nodiscard]] std::string joined(const Pieces&... pieces) {
  std::ostringstream text;
  text.imbue(std::locale::classic());
  (text << ... << pieces);
  return text.str();
}

/// "file:line: message", or "file: message" where `line` is zero.
[[nodiscard]] std::string located(std::string_view file, Index line, std::string_view message);
/// Throws a FileError with that message.
[[noreturn]] void fail(std::string_view file, Index line, std::string_view message);
/// Hands that message to `handler`, where there is one.
void warn(const WarningHandler& handler, std::string_view file, Index line, std::string_view message);
/// A piece of a file for a message: in quotes, short, and printable.
[[nodiscard]] std::string quote(std::string_view text);
/// Valid UTF-8 with its control characters replaced, so that it is safe on a terminal.
[[nodiscard]] std::string printable(std::string_view text);

/// All that `reader` gives. Throws as soon as the text passes kMaxTextBytes, or a line `max_line_bytes`.
[[nodiscard]] std::string read_text(const ChunkReader& reader, std::string_view file, Index max_line_bytes);
/// The text without its byte-order mark. UTF-16 is converted to UTF-8 in `storage`. Refuses binary data.
[[nodiscard]] std::string_view decode(std::string_view bytes, std::string_view file, std::string& storage);
/// Valid UTF-8: bytes that are not part of a UTF-8 sequence are taken as Windows-1252.
[[nodiscard]] std::string to_utf8(std::string_view text);
/// To and from the bytes of UTF-32, in this machine's order. A code that is no character becomes U+FFFD.
[[nodiscard]] std::string to_utf32(std::string_view text);
[[nodiscard]] std::string from_utf32(std::string_view bytes);

/// Removes the first line from `text` and returns it. A line ends with LF, CRLF or CR.
[[nodiscard]] std::string_view take_line(std::string_view& text);
/// Without the spaces, tabs and no-break spaces at either end.
[[nodiscard]] std::string_view trim(std::string_view text);
/// With every `from` turned into `to`.
[[nodiscard]] std::string replaced(std::string text, std::string_view from, std::string_view to);
/// Folds ASCII and Latin-1 letters, in UTF-8.
[[nodiscard]] std::string lower_case(std::string_view text);

/// A decimal number or infinity, in any locale. Fortran's exponents (1D3, 1.0+100) are read; NaN is not.
[[nodiscard]] std::optional<double> parse_number(std::string_view text);
/// The shortest text that reads back as `value`.
[[nodiscard]] std::string format_number(double value);

}  // namespace proxflock::io
