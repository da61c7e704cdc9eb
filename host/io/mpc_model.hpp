// The input of `proxflock mpc`: a JSON model, changed by a scenario table and by random draws.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "host/io/table.hpp"
#include "proxflock/mpc.hpp"

namespace proxflock::io {

/// The key "monte_carlo". Its arrays are among the model's, as "monte_carlo.x0" and so on.
struct MonteCarlo {
  std::optional<Index> scenarios{};
  std::uint32_t seed = 0;
};

struct MpcModel {
  std::string file{};
  std::string name{};
  Index horizon = 0;
  std::optional<Index> steps{};
  mpc::Form form = mpc::Form::automatic;
  mpc::Risk risk{};
  std::optional<MonteCarlo> monte_carlo{};
  /// By key, as in "A", "x0", "plant.B", "cones.h" and "x_soft_linear".
  mpc::StoredArrays arrays{};
  std::vector<std::string> state_names{}, input_names{}, output_names{}, scenario_names{};

  /// These view the arrays. An absent key gives an omitted array.
  [[nodiscard]] mpc::Data data(std::string_view key) const;
  [[nodiscard]] mpc::Model model() const;
  [[nodiscard]] mpc::Simulation simulation() const;
  [[nodiscard]] mpc::Robust robust() const;
};

/// Checks the keys and the types; `mpc::Controller` checks the shapes. Throws a FileError that names the key.
[[nodiscard]] MpcModel parse_mpc_model(std::string_view bytes, const std::string& file);

/// Makes a scenario of each row of a table, whose headers name entries as "x0:height" and "A:0:1" do. With a
/// column "stage", a row is one stage of the scenario that it names. Returns the keys that the table changed.
std::vector<std::string> apply_scenarios(MpcModel& model, std::string_view bytes, const std::string& file,
                                         Decimal decimal, const WarningHandler& warn);

/// Sets the number of steps, cuts longer series to it, and adds the draws of "monte_carlo". Without `steps`
/// it is the model's, or else the length of its disturbance, or else 1.
void prepare_run(MpcModel& model, std::optional<Index> steps);

}  // namespace proxflock::io
