// NumPy's .npy format: one array of an .npz archive.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "proxflock/io.hpp"

namespace proxflock::io {

using Extents = std::vector<Index>;

/// An array of any numeric type as doubles, or of text as UTF-8, in C order.
struct NpyArray {
  Extents shape;
  bool is_text = false;
  std::vector<double> numbers;
  std::vector<std::string> texts;
};

/// Reads the `size` bytes that `reader` holds. Messages start with `where`.
[[nodiscard]] NpyArray parse_npy(const ChunkReader& reader, Index size, std::string_view where);

/// What precedes the values of a C-ordered array whose NumPy type is `type`, such as "f8" or "U12".
[[nodiscard]] std::string npy_header(std::string_view type, const Extents& shape);

/// As Python prints a tuple.
[[nodiscard]] std::string format_shape(const Extents& shape);

}  // namespace proxflock::io
