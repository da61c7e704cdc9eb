// Problems from files. `parse_mps` is in the core library; the readers of files need the target
// proxflock::io, which adds zlib, libzip and {fmt}.
#pragma once

#include <cstddef>
#include <functional>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>

#include "proxflock/problem.hpp"
#include "proxflock/stored.hpp"

namespace proxflock {

/// A file is malformed, unsupported or past a limit. The message starts "file:line: " or "file: ".
class FileError : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

/// The bytes in one line of an MPS file.
inline constexpr Index kMaxLineBytes = Index{1} << 16;
/// The bytes of an MPS file or a table after unpacking.
inline constexpr Index kMaxTextBytes = Index{1} << 31;
/// The bytes of an array in an .npz file after unpacking, counted as doubles.
inline constexpr Index kMaxArrayBytes = Index{1} << 36;
/// The rows, and the variables, of a problem in a file: as many as the solver takes.
inline constexpr Index kMaxFileDimension = 20'000'000;

/// Fills the start of the buffer and returns the number of bytes, which is zero at the end of the input.
using ChunkReader = std::function<std::size_t(std::span<char> buffer)>;
/// Receives a note on something that was read by convention, such as a negative upper bound alone.
using WarningHandler = std::function<void(const std::string& message)>;

/// Reads MPS or QPS text, in fixed or free format. P is returned as its upper triangle, and names as UTF-8.
/// `file_name` serves in messages alone. Throws FileError.
[[nodiscard]] Problem parse_mps(std::string_view text, std::string_view file_name,
                                const WarningHandler& warn = {});
/// The same from a stream, which is refused as soon as it passes a limit.
[[nodiscard]] Problem parse_mps(const ChunkReader& reader, std::string_view file_name,
                                const WarningHandler& warn = {});

/// Reads one problem from an .mps, .qps or .sif file, which may be gzipped, or from an .npz file.
[[nodiscard]] Problem read(const std::string& path, const WarningHandler& warn = {});
/// Reads the same files, where an .npz file may hold a batch and nonsmooth terms.
[[nodiscard]] StoredBatch read_batch(const std::string& path, const WarningHandler& warn = {});

}  // namespace proxflock
