// A model whose shapes are checked, and whose shorthands are written out.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <limits>
#include <string>
#include <string_view>
#include <vector>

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
  std::vector<double> values{};
  Index size = 0;  ///< Entries in one item.
  Index scenarios = kShared;
  Index stages = 1;
  bool given = false;

  [[nodiscard]] bool varies() const { return scenarios != kShared; }
  [[nodiscard]] Index scenario_stride() const { return varies() ? stages * size : 0; }
  /// The last stage holds for all later ones.
  [[nodiscard]] const double* at(Index scenario, Index stage) const {
    return values.data() + (scenario * scenario_stride()) + (std::min(stage, stages - 1) * size);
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
};

/// Checks an array's shape, without reading it. Returns its number of scenarios, or kShared.
Index check_shape(std::string_view name, const Data& data, const Item& item);
/// Checks and copies an array. A weight is made symmetric.
[[nodiscard]] Field read_field(std::string_view name, const Data& data, const Item& item);

/// What a row of the QP constrains, in the order of the rows. All but the last have `Limits`.
enum class Quantity : std::uint8_t { input, rate, state, output, dynamics };

struct Limits {
  Field min{}, max{};
  Field linear{}, quadratic{};  ///< Infinite where a bound is hard.

  [[nodiscard]] bool bounded() const { return min.given || max.given; }
  [[nodiscard]] bool soft() const { return linear.given || quadratic.given; }
  [[nodiscard]] bool hard_at(Index scenario, Index stage, Index entry) const {
    return linear.at(scenario, stage)[entry] == kInfinity ||
           quadratic.at(scenario, stage)[entry] == kInfinity;
  }
};

struct System : Dimensions {
  Field A{}, B{}, C{}, Q{}, Q_final{}, R{}, R_rate{};
  std::array<Limits, 4> limits{};
  Scenarios scenarios{};
  double precision = 0;  ///< The lowest among the weights; see Array::precision.
  std::vector<std::string> warnings{};

  [[nodiscard]] const Limits& limits_of(Quantity quantity) const {
    return limits.at(static_cast<std::size_t>(quantity));
  }
  /// The weight of x[stage + 1].
  [[nodiscard]] const double* state_weight(Index scenario, Index stage) const {
    return Q_final.given && stage == horizon - 1 ? Q_final.at(scenario, 0) : Q.at(scenario, stage);
  }
};

[[nodiscard]] System read_system(const Model& model);

/// The data that enters the QP as parameters, and so changes at no cost.
struct Signals {
  Field c{}, x_ref{}, u_ref{};

  /// These signals, with the given arrays in place of their own. `stages` is as in `Item`.
  [[nodiscard]] Signals changed(const Changes& changes, const Dimensions& dimensions, Index stages) const;
  void count_into(Scenarios& scenarios) const;
};

/// What a step starts from.
struct Situation {
  Field x0{}, u_prev{};
  Signals signals{};
};

/// Checks the shapes of the state and the last input, and counts their scenarios.
void count_situation(const Dimensions& dimensions, const Data& x0, const Data& u_prev, Scenarios& scenarios);
/// Likewise, and reads them. The signals are left empty.
[[nodiscard]] Situation read_situation(const Dimensions& dimensions, const Data& x0, const Data& u_prev,
                                       Scenarios& scenarios);

}  // namespace proxflock::mpc
