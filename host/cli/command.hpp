// A subcommand is a description of its arguments and a function to run. main.cpp lists the subcommands, and
// alone knows the parsing library.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "host/io/table.hpp"
#include "proxflock/options.hpp"

namespace proxflock::cli {

inline constexpr int kAllSolved = 0;
inline constexpr int kSomeUnsolved = 1;
inline constexpr int kBadInput = 2;

struct Argument {
  std::string name;   ///< "--eps-abs" or "-o,--output"; without a dash, a required positional argument.
  std::string value;  ///< What the help calls the value. Empty for a flag; "FILE..." takes several.
  std::string help;
  /// Receives each value, or "" for a flag. The message of what it throws is put after the argument's name.
  std::function<void(const std::string&)> take;
};

/// `run` returns the exit code; an exception from it is printed, and gives kBadInput. It must own the state
/// that the arguments refer to, as by a captured shared_ptr.
struct Command {
  std::string name;
  std::string help;
  std::vector<Argument> arguments;
  std::function<int()> run;

  void add(const std::vector<Argument>& more) { arguments.insert(arguments.end(), more.begin(), more.end()); }
};

[[nodiscard]] Command solve_command();
[[nodiscard]] Command mpc_command();
[[nodiscard]] Command prox_command();
[[nodiscard]] Command bench_command();
[[nodiscard]] Command devices_command();
[[nodiscard]] Command selftest_command();

[[nodiscard]] Argument flag(std::string name, std::string help, bool& target);
[[nodiscard]] Argument text(std::string name, std::string value, std::string help, std::string& target);
/// Each throws std::invalid_argument for anything else.
[[nodiscard]] double to_number(const std::string& text, double smallest);
[[nodiscard]] int to_whole_number(const std::string& text, int smallest);

/// --kkt, the tolerances, the limits and the other options that tune a solve.
[[nodiscard]] std::vector<Argument> tuning_arguments(Options& options);
/// Those, with --method and --device.
[[nodiscard]] std::vector<Argument> solver_arguments(Options& options);
/// How to read a table, for every command that takes one: --decimal.
[[nodiscard]] std::vector<Argument> table_arguments(io::Decimal& decimal);
/// Those, with --scenarios.
[[nodiscard]] std::vector<Argument> scenario_arguments(std::string& path, io::Decimal& decimal);

/// Throws where writing `output` would replace one of `inputs`.
void protect_inputs(const std::string& output, const std::vector<std::string>& inputs);

}  // namespace proxflock::cli
