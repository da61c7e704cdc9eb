// NumPy's .npz format: a zip archive of arrays.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <vector>

#include "host/io/npy.hpp"
#include "host/io/output.hpp"

namespace proxflock::io {

using Arrays = std::map<std::string, NpyArray, std::less<>>;

/// Whether the archive has an array of that name.
[[nodiscard]] bool npz_has(const std::string& path, const std::string& key);

/// The arrays whose keys `wanted` accepts, from a plain or compressed archive. Refuses a newer
/// `format_version`, which `wanted` is not asked about.
[[nodiscard]] Arrays read_npz(const std::string& path,
                              const std::function<bool(const std::string& key)>& wanted);

/// Collects arrays for an archive, to which it adds `format_version`. Numbers are not copied, and must stay
/// valid until `write`. An empty shape makes a scalar.
class NpzWriter {
 public:
  explicit NpzWriter(int version = kFormatVersion);
  void add(const std::string& key, std::span<const double> values, const Extents& shape);
  void add(const std::string& key, std::span<const std::int32_t> values, const Extents& shape);
  void add(const std::string& key, std::span<const Status> values, const Extents& shape);
  void add(const std::string& key, std::span<const std::string> values, const Extents& shape);
  /// The caller commits the output.
  void write(Output& output) const;

 private:
  struct Entry {
    std::string file;
    std::string start;  ///< The header, and any values that were converted.
    std::span<const std::byte> rest;
  };
  std::vector<Entry> entries_;
};

}  // namespace proxflock::io
