// One array of a model: its shape is checked, and its shorthands are written out.
#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "host/mpc/values.hpp"
#include "proxflock/mpc.hpp"

namespace proxflock::mpc {

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

/// The number of scenarios, on which all arrays with that axis must agree.
class Scenarios {
 public:
  /// Takes note of an array's count, which may be kShared.
  void include(std::string_view name, Index count);
  [[nodiscard]] bool batched() const { return count_ != kShared; }
  [[nodiscard]] Index count() const { return batched() ? count_ : 1; }

 private:
  Index count_ = kShared;
  std::string source_;
};

/// A dense row-major item for every scenario and stage. What does not vary is stored once.
struct Field {
  static constexpr std::uint8_t kUsed = 1;
  static constexpr std::uint8_t kSpoiled =
      2;  ///< By a value that is not finite, which later QPs need not keep room for.

  Values values{};
  Index size = 0;  ///< Entries in one item.
  Index scenarios = kShared;
  Index stages = 1;
  bool given = false;
  /// By stage and entry: whether some scenario has a coefficient, a bound or a soft weight there.
  std::vector<std::uint8_t> used{};

  [[nodiscard]] bool varies() const { return scenarios != kShared; }
  [[nodiscard]] Index scenario_stride() const { return varies() ? stages * size : 0; }
  /// On the host. The last stage holds for all later ones.
  [[nodiscard]] const double* at(Index scenario, Index stage) const {
    return values.data() + (scenario * scenario_stride()) + (std::min(stage, stages - 1) * size);
  }
  [[nodiscard]] bool is_used(Index stage, Index entry) const {
    return used[entry_of_stages((stage * size) + entry)] != 0;
  }
  [[nodiscard]] batch::Vectors on(Device& device) const { return {values.on(device), scenario_stride()}; }
  [[nodiscard]] batch::Staged staged_on(Device& device) const {
    return {values.on(device), size, stages, scenario_stride(), given};
  }
  /// Where a scenario's k-th entry is stored, counting through the stages and on past the last.
  [[nodiscard]] Index entry_of_stages(Index k) const {
    return (std::min(k / size, stages - 1) * size) + (k % size);
  }
};

/// What an array's items must be.
struct Item {
  enum class Kind : std::uint8_t { vector, matrix, weight };
  static constexpr Index kUnstaged = 0;
  static constexpr Index kAnyStages = -1;

  Kind kind = Kind::vector;
  Index rows = 0;
  Index columns = 1;
  Index stages = kUnstaged;  ///< The length of the stage axis, if the array has one.
  double omitted = 0;        ///< Every entry of an omitted array.
  double side = 0;           ///< -1 for a lower bound, and 1 for an upper one.
};

/// Throws std::invalid_argument.
[[noreturn]] void refuse(std::string_view name, const std::string& complaint);
/// As Python prints a tuple.
[[nodiscard]] std::string describe(std::span<const Index> shape);

[[nodiscard]] inline bool lies_on_gpu(const Data& data) {
  return data.memory == Memory::device && !data.constant && !data.values.empty();
}

/// Checks an array's shape, without reading it. Returns its number of scenarios, or kShared.
Index check_shape(std::string_view name, const Data& data, const Item& item);
/// Checks an array, and copies it on the device where it lies, with the threads or the stream of the options.
/// A weight is made symmetric.
[[nodiscard]] Field read_field(std::string_view name, const Data& data, const Item& item,
                               const Options& options = {});
/// What `read_field` makes the same field of.
[[nodiscard]] StoredData store(const Field& field, const Item& item);

/// Fills `used`. Entries that were kUsed `before` stay so, unless its stages or its sharing were others.
void find_used(Field& field, const Field& before, double unused, const Options& options);

}  // namespace proxflock::mpc
