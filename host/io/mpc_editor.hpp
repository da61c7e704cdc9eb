// Writes out a model's arrays for every scenario, so that their entries can be set.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "host/io/mpc_model.hpp"
#include "host/mpc/system.hpp"

namespace proxflock::io {

/// The states, the inputs, the outputs or the cones' rows.
struct Axis {
  Index size = 1;
  const std::vector<std::string>* names = nullptr;

  [[nodiscard]] std::string name(Index at) const {
    return names->empty() ? std::to_string(at) : (*names)[at];
  }

  /// By its exact name, by its name in any letter case, or by its number.
  [[nodiscard]] std::optional<Index> find(std::string_view text) const;
};

/// An array that may vary by scenario. A vector has no columns.
struct Target {
  std::string key;
  mpc::Item::Kind kind;
  Axis rows, columns;
  bool has_stages = true;  ///< Whether it may vary over the horizon.
};

class Editor {
 public:
  explicit Editor(MpcModel& model);

  [[nodiscard]] const std::vector<Target>& targets() const { return targets_; }
  [[nodiscard]] const mpc::System& system() const { return system_; }

  /// The array as (count, stages, rows, columns), with the values that it had or stood for. With the count
  /// kShared it keeps its own. It has stages where it had them, or gets the horizon's where it is `staged`.
  mpc::StoredData& spread(std::string_view key, Index count, bool staged = false);

 private:
  MpcModel& model_;
  mpc::System system_;
  std::vector<Target> targets_;
};

/// Throws unless an array's scenarios are shared, or so many.
void check_count(std::string_view key, Index given, Index count);

}  // namespace proxflock::io
