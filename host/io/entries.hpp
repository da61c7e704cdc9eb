// The names of a model's entries, such as "q:X1", "rhs:ROW2" and "A:ROW2:X1".
#pragma once

#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "host/io/model.hpp"

namespace proxflock::io {

struct Entry {
  const StoredField* field = nullptr;  ///< Null for a right-hand side, which moves l, u or both.
  Index row = 0;                       ///< The place in a vector, or a matrix's row.
  Index column = 0;

  friend auto operator<=>(const Entry&, const Entry&) = default;
};

/// Finds entries by name, in any letter case. Rows and variables without names go by their index from 0,
/// as the rows of G and h always do.
class Entries {
 public:
  explicit Entries(const Model& model);

  [[nodiscard]] std::optional<Entry> find(std::string_view name) const;
  /// The end of a message about a name that `find` does not know.
  [[nodiscard]] std::string hint(std::string_view name) const;

 private:
  /// The rows, the variables, or the cones' rows.
  class Axis {
   public:
    Axis(const std::vector<std::string>& names, Index size);
    [[nodiscard]] std::optional<Index> find(std::string_view name) const;
    /// The names, or the first few indices, between `before` and `after`.
    void list(const std::string& before, const std::string& after, std::vector<std::string>& out) const;

   private:
    const std::vector<std::string>& names_;
    Index size_;
    std::size_t longest_;  ///< Bytes of a name. A header may be tried at each of its colons.
    std::unordered_map<std::string, Index> exact_, folded_;  ///< Negative where several names match.
  };

  [[nodiscard]] const Axis& first_axis(const StoredField* field) const;

  Axis rows_, variables_, cone_rows_;
  bool named_;
};

/// The first value of an instance that is NaN, or infinite where no infinity is allowed, as "q:X1 is nan".
/// Empty where there is none.
[[nodiscard]] std::string find_bad_value(const StoredBatch& batch, const Names& names, Index instance);

}  // namespace proxflock::io
