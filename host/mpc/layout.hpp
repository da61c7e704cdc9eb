// Where each stage's variables, rows and parameters lie in the QP.
#pragma once

#include <cstdint>
#include <vector>

#include "host/mpc/system.hpp"

namespace proxflock::mpc {

/// A signal's place among the parameters. It has none where it is omitted, and one item where it is constant.
struct Slot {
  Index offset = 0;
  Index size = 0;
  Index stages = 0;

  [[nodiscard]] Index width() const { return size * stages; }
  [[nodiscard]] Index at(Index stage) const { return offset + (stages > 1 ? stage * size : 0); }
  friend bool operator==(const Slot&, const Slot&) = default;
};

/// theta = (x[0], u[-1], c, x_ref, u_ref, x_cost, u_cost). The QP's vectors are affine in it.
struct Parameters {
  Slot state{}, u_prev{}, c{}, x_ref{}, u_ref{}, x_cost{}, u_cost{};

  Parameters(const Dimensions& dimensions, const Signals& signals);
  [[nodiscard]] Index width() const { return u_cost.offset + u_cost.width(); }
  friend bool operator==(const Parameters&, const Parameters&) = default;
};

/// In the order of kSignals.
inline constexpr std::array kSignalSlots{&Parameters::c, &Parameters::x_ref, &Parameters::u_ref,
                                         &Parameters::x_cost, &Parameters::u_cost};

struct Row {
  Quantity quantity;
  Index stage;
  Index entry;

  friend auto operator<=>(const Row&, const Row&) = default;
};

/// A hard input bound is a bound on a variable. Any other is a row, where some scenario has it.
struct QpLayout {
  Form form = Form::sparse;
  Index planned = 0;  ///< The inputs of all stages, which are the first variables.
  Index variables = 0;
  std::vector<Row> rows{};
  /// The leading rows, which are never relaxed: of dynamics, inputs, rates, and outputs of the inputs alone.
  Index firm_rows = 0;
  /// For a warm start: the variable or row that is one stage later, or in the last stage itself, or else -1.
  std::vector<std::int32_t> later_variable{}, later_row{};
  /// The same three for the rows of G, with the sizes of their cones. The firm cones have no states.
  std::vector<Row> cone_rows{};
  Index firm_cone_rows = 0;
  std::vector<std::int32_t> later_cone_row{};
  std::vector<std::int32_t> cones{};
  Index firm_cones = 0;

  QpLayout(const System& system, Form chosen);
  [[nodiscard]] Index row_count() const { return std::ssize(rows); }
  [[nodiscard]] Index cone_row_count() const { return std::ssize(cone_rows); }
  [[nodiscard]] Shape shape(Index count) const {
    return {count, variables, row_count(), true, cone_row_count()};
  }
};

}  // namespace proxflock::mpc
