#include "host/cli/command.hpp"

#include <cmath>
#include <filesystem>
#include <limits>
#include <stdexcept>

#include "host/io/message.hpp"

namespace proxflock::cli {

Argument flag(std::string name, std::string help, bool& target) {
  return {std::move(name), "", std::move(help), [&target](const std::string&) { target = true; }};
}

Argument text(std::string name, std::string value, std::string help, std::string& target) {
  return {std::move(name), std::move(value), std::move(help), [&target](const std::string& given) {
            if (given.empty()) {
              throw std::invalid_argument("the value is empty");
            }
            target = given;
          }};
}

double to_number(const std::string& text, double smallest) {
  const auto value = io::parse_number(io::trim(text));
  if (!value || *value < smallest) {
    throw std::invalid_argument(fmt::format("expected a number of at least {}, got {}",
                                            io::format_number(smallest), io::quote(text)));
  }
  return *value;
}

int to_whole_number(const std::string& text, int smallest) {
  constexpr int kLargest = std::numeric_limits<int>::max();
  const auto value = io::parse_number(io::trim(text));
  if (!value || *value < smallest || *value > kLargest || *value != std::floor(*value)) {
    throw std::invalid_argument(
        fmt::format("expected a whole number from {} to {}, got {}", smallest, kLargest, io::quote(text)));
  }
  return static_cast<int>(*value);
}

std::vector<Argument> tuning_arguments(Options& options) {
  using Text = const std::string&;
  const auto by_default = [](double value) { return fmt::format(" (default {})", io::format_number(value)); };
  return {
      {"--kkt", "NAME", "The linear solver: auto, sparse, dense or shared",
       [&](Text name) { options.kkt = parse_kkt(io::lower_case(name)); }},
      {"--eps-abs", "NUMBER", "The absolute tolerance" + by_default(options.eps_abs),
       [&](Text value) { options.eps_abs = to_number(value, 0); }},
      {"--eps-rel", "NUMBER", "The relative tolerance" + by_default(options.eps_rel),
       [&](Text value) { options.eps_rel = to_number(value, 0); }},
      {"--max-iterations", "COUNT", "Newton steps for each instance" + by_default(options.max_iterations),
       [&](Text value) { options.max_iterations = to_whole_number(value, 0); }},
      {"--time-limit", "SECONDS", "The time allowed for solving",
       [&](Text value) { options.time_limit = to_number(value, 0); }},
      {"--threads", "COUNT", "CPU threads (default: all that are allowed)",
       [&](Text value) { options.threads = to_whole_number(value, 0); }},
      {"--no-polish", "", "With pvm, do not finish with newton", [&](Text) { options.polish = false; }},
  };
}

std::vector<Argument> solver_arguments(Options& options) {
  std::vector<Argument> arguments = tuning_arguments(options);
  arguments.insert(
      arguments.begin(),
      {{"--method", "NAME", "auto, interior, newton or pvm",
        [&](const std::string& name) { options.method = parse_method(io::lower_case(name)); }},
       text("--device", "NAME", "cpu (default), cuda, cuda:INDEX, or auto for a GPU where it gains",
            options.device)});
  return arguments;
}

std::vector<Argument> table_arguments(io::Decimal& decimal) {
  const auto take_decimal = [&decimal](const std::string& given) {
    const std::string mark = io::lower_case(given);
    if (mark != "point" && mark != "comma") {
      throw std::invalid_argument("expected point or comma, got " + io::quote(given));
    }
    decimal = mark == "point" ? io::Decimal::point : io::Decimal::comma;
  };
  return {
      {"--decimal", "MARK", "The table's decimal mark, where it is ambiguous: point or comma", take_decimal}};
}

std::vector<Argument> scenario_arguments(std::string& path, io::Decimal& decimal) {
  std::vector<Argument> arguments = table_arguments(decimal);
  arguments.insert(arguments.begin(),
                   text("--scenarios", "TABLE.csv", "A table with one instance in each row", path));
  return arguments;
}

void protect_inputs(const std::string& output, const std::vector<std::string>& inputs) {
  for (const std::string& input : inputs) {
    if (std::error_code absent; std::filesystem::equivalent(output, input, absent)) {
      io::fail(output, 0, "the output would replace an input; choose another name");
    }
  }
}

}  // namespace proxflock::cli
