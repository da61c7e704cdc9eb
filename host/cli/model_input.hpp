// The arguments that turn a problem file into the batch to solve.
#pragma once

#include <string>
#include <vector>

#include "host/cli/command.hpp"
#include "host/io/model.hpp"

namespace proxflock::cli {

class ModelInput {
 public:
  /// The scenario table, the nonsmooth terms and the level.
  [[nodiscard]] std::vector<Argument> arguments();
  /// The file, changed by the options and then by the table.
  [[nodiscard]] io::Model read(const std::string& path) const;
  [[nodiscard]] const std::string& scenarios() const { return scenarios_; }

 private:
  struct Setting {
    const char* array;
    const char* option;
    const char* help;
    std::string values{};
  };

  std::string scenarios_;
  io::Decimal decimal_ = io::Decimal::automatic;
  // A quadratic weight makes a hard row's linear weight zero, so it is set first.
  std::vector<Setting> settings_{
      {"l1", "--l1", "Add sum(weight * |x - center|). VALUES is 0.5 or 1,2,3 or X1=2,X7=3"},
      {"l1_center", "--l1-center", "The center of the l1 term (default 0)"},
      {"soft_quadratic", "--soft-quadratic", "Make rows soft: a violation v costs weight * v^2 / 2"},
      {"soft_linear", "--soft-linear", "Make rows soft: a violation v costs weight * v"},
      {"level", "--level", "pvm's hint at the optimum, or the cost cap of --find-feasible"}};
};

}  // namespace proxflock::cli
