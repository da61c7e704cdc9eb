// Opening input files.
#pragma once

#include <string>

#include "proxflock/io.hpp"

namespace proxflock::io {

/// Throws a FileError that says why, where `path` is absent, a folder, or not readable.
void check_readable(const std::string& path);

/// The bytes of a file or a pipe, unpacked where they are gzipped, within the limits of `read_text`.
[[nodiscard]] std::string read_file(const std::string& path, Index max_line_bytes = kMaxTextBytes);

/// In lower case, with its dot.
[[nodiscard]] std::string extension(const std::string& path);

}  // namespace proxflock::io
