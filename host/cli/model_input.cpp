#include "host/cli/model_input.hpp"

#include <stdexcept>

#include "host/cli/console.hpp"
#include "host/io/input.hpp"
#include "host/io/scenarios.hpp"
#include "host/io/text.hpp"
#include "proxflock/solver.hpp"

namespace proxflock::cli {

std::vector<Argument> ModelInput::arguments() {
  std::vector<Argument> arguments = scenario_arguments(scenarios_, decimal_);
  for (Setting& setting : settings_) {
    const bool single = std::string_view(setting.array) == "level";
    arguments.push_back(text(setting.option, single ? "NUMBER" : "VALUES", setting.help, setting.values));
  }
  return arguments;
}

io::Model ModelInput::read(const std::string& path) const {
  io::Model model = io::read_model(path, print_warning);
  for (const Setting& setting : settings_) {
    if (!setting.values.empty()) {
      io::set_array(model, setting.array, setting.values, setting.option);
    }
  }
  if (!scenarios_.empty()) {
    io::apply_scenarios(model, io::read_file(scenarios_), scenarios_, decimal_, print_warning);
  }
  try {
    (void)shape_of(model.batch.view());
  } catch (const std::invalid_argument& error) {
    io::fail(path, 0, error.what());  // The solver would not know the file.
  }
  return model;
}

}  // namespace proxflock::cli
