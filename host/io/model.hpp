// What a problem file holds: a batch, and the names of its parts.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "host/io/mps.hpp"
#include "host/io/npz.hpp"
#include "proxflock/stored.hpp"

namespace proxflock::io {

/// Each list is empty, or has an entry for every row, variable or instance.
struct Names {
  std::string file;
  std::string problem;  ///< The name inside the file.
  std::vector<std::string> rows{}, variables{}, instances{};

  /// The instance's own name, or else the file's without its folder and extensions, with "[index]" in a
  /// batch.
  [[nodiscard]] std::string instance(Index index, bool batched) const;
};

/// `names[index]`, or the index itself where there are no names.
[[nodiscard]] std::string name_or_index(const std::vector<std::string>& names, Index index);

struct Model {
  StoredBatch batch;
  Names names;
  std::vector<Side> sides{};  ///< From an MPS file alone.
};

/// Reads an .npz file, or else MPS text.
[[nodiscard]] Model read_model(const std::string& path, const WarningHandler& warn);

/// The pattern of the matrix "P", "A" or "G".
[[nodiscard]] const StoredPattern& pattern_of(const StoredBatch& batch, std::string_view matrix);
/// The entries that one instance of the array has, or would have.
[[nodiscard]] Index length_of(const StoredBatch& batch, const StoredField& field);
/// Whether it is G or h.
[[nodiscard]] inline bool is_conic(const StoredField& field) {
  return field.extent == Extent::cone_rows || field.array == &StoredBatch::G;
}

/// The keys of an .npz problem file. G and h are among them only `with_cones`.
[[nodiscard]] std::vector<std::string> model_keys(bool with_cones);
/// Checks the arrays of an .npz file, and makes a model of them.
[[nodiscard]] Model model_of_arrays(Arrays arrays, const std::string& file);

}  // namespace proxflock::io
