// A model whose shapes are checked, and whose shorthands are written out. Copies share their values.
#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <functional>
#include <numeric>
#include <string>
#include <string_view>
#include <vector>

#include "host/mpc/field.hpp"

namespace proxflock::mpc {

/// What a row of the QP constrains. The first four have `Limits`.
enum class Quantity : std::uint8_t { input, rate, state, output, dynamics, cone };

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

/// The arrays that enter the QP's matrices and bounds.
struct System : Dimensions {
  static constexpr std::size_t kFieldCount = 27;

  Field A{}, B{}, C{}, D{}, Q{}, Q_final{}, R{}, R_rate{};
  std::array<Limits, 4> limits{};
  Field cone_C{}, cone_D{}, cone_h{};
  Values cone_sizes{};
  Scenarios scenarios{};
  double precision = 0;                 ///< The lowest among the weights; see Array::precision.
  std::vector<std::string> warnings{};  ///< Of the arrays that were last read.

  /// This system, with the arrays that the model gives in place of its own. It needs its dimensions alone.
  [[nodiscard]] System changed(const Model& model, const Options& options) const;
  /// Whether QPs of the same patterns, rows and sharing serve both.
  [[nodiscard]] bool is_like(const System& other) const;
  /// The matrices, the limits, and the cones' h.
  [[nodiscard]] std::array<const Field*, kFieldCount> fields() const;

  [[nodiscard]] bool has_cones() const { return cone_sizes.size() > 0; }
  /// Of one stage.
  [[nodiscard]] Index cone_rows() const {
    return static_cast<Index>(std::reduce(cone_sizes.begin(), cone_sizes.end()));
  }
  [[nodiscard]] const Limits& limits_of(Quantity quantity) const {
    return limits.at(static_cast<std::size_t>(quantity));
  }
  /// The weight of x[stage + 1].
  [[nodiscard]] const double* state_weight(Index scenario, Index stage) const {
    return Q_final.given && stage == horizon - 1 ? Q_final.at(scenario, 0) : Q.at(scenario, stage);
  }
};

inline constexpr std::array kMatrices{&System::A,      &System::B,       &System::C, &System::D,
                                      &System::Q,      &System::Q_final, &System::R, &System::R_rate,
                                      &System::cone_C, &System::cone_D};
inline constexpr std::array kLimitFields{&Limits::min, &Limits::max, &Limits::linear, &Limits::quadratic};

struct ConeArray {
  std::string_view name;
  Data Cones::* member;
};
inline constexpr auto kConeArrays =
    std::to_array<ConeArray>({{"cones.C", &Cones::C}, {"cones.D", &Cones::D}, {"cones.h", &Cones::h}});
inline constexpr std::string_view kConeSizes = "cones.sizes";

/// Fills a model by the names of its arrays, and by those above.
[[nodiscard]] Model model_of(Index horizon, const std::function<Data(std::string_view)>& named);

/// Checks the horizon and the required arrays, and finds the dimensions from the matrices.
[[nodiscard]] Dimensions dimensions_of(const Model& model);
void check_horizon(Index horizon);

/// The data that enters the QP as parameters, and so changes at no cost.
struct Signals {
  Field c{}, x_ref{}, u_ref{}, x_cost{}, u_cost{};

  /// These signals, with the given arrays in place of their own. `stages` is as in `Item`.
  [[nodiscard]] Signals changed(const Changes& changes, const Dimensions& dimensions, Index stages,
                                const Options& options) const;
  void count_into(Scenarios& scenarios) const;
};

struct Signal {
  std::string_view name;
  Field Signals::* field;
  Data Changes::* change;
  Index Dimensions::* size;
};
inline constexpr auto kSignals = std::to_array<Signal>({
    {"c", &Signals::c, &Changes::c, &Dimensions::states},
    {"x_ref", &Signals::x_ref, &Changes::x_ref, &Dimensions::states},
    {"u_ref", &Signals::u_ref, &Changes::u_ref, &Dimensions::inputs},
    {"x_cost", &Signals::x_cost, &Changes::x_cost, &Dimensions::states},
    {"u_cost", &Signals::u_cost, &Changes::u_cost, &Dimensions::inputs},
});

/// A model's signals.
[[nodiscard]] Changes changes_of(const Model& model);

/// One of a system's fields, and the array that it is read from.
struct SystemField {
  std::string name;
  Field* field;
  Item item;
  double unused;  ///< See Field::used.
};
[[nodiscard]] std::vector<SystemField> fields_of(System& system);

/// Checks the shapes of the state and the last input, and counts their scenarios.
void count_situation(const Dimensions& dimensions, const Data& x0, const Data& u_prev, Scenarios& scenarios);

}  // namespace proxflock::mpc
