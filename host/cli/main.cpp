#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <new>

#include "host/cli/command.hpp"
#include "host/cli/console.hpp"
#include "host/io/output.hpp"
#include "host/io/suggest.hpp"
#include "host/io/text.hpp"

namespace proxflock::cli {
namespace {

std::vector<Command> all_commands() {
  return {
      solve_command(), mpc_command(), prox_command(), bench_command(), devices_command(), selftest_command(),
  };
}

void add_argument(CLI::App& parser, const Argument& argument) {
  const auto take = [&argument](const std::string& value) {
    try {
      argument.take(value);
    } catch (const std::invalid_argument& error) {
      // The library's messages already start with the option's name, less its dashes.
      const std::string_view message = error.what();
      const std::size_t colon = message.find(": ");
      const bool named = colon < message.find(' ');
      throw CLI::ValidationError(argument.name, std::string(message.substr(named ? colon + 2 : 0)));
    }
  };
  if (argument.value.empty()) {
    parser.add_flag_callback(argument.name, [take] { take(""); }, argument.help);
    return;
  }
  const bool positional = !argument.name.starts_with('-');
  CLI::Option* const option =
      argument.value.ends_with("...")
          ? parser.add_option_function<std::vector<std::string>>(
                argument.name, [take](const auto& values) { std::ranges::for_each(values, take); },
                argument.help)
          : parser.add_option_function<std::string>(argument.name, take, argument.help);
  option->type_name(positional ? "" : argument.value)->required(positional);
}

/// Names the nearest command or option to the first word that the parser could not place.
void refuse_extras(const CLI::App& parser) {
  const std::vector<std::string> extras = parser.remaining();
  const auto extra = std::ranges::find_if(extras, [](const std::string& word) { return word != "--"; });
  if (extra == extras.end()) {
    return;
  }
  const bool is_option = extra->starts_with('-');
  std::vector<std::string> known;
  for (const CLI::Option* option : parser.get_options([&](const CLI::Option*) { return is_option; })) {
    known.push_back(option->get_name());
  }
  for (const CLI::App* command : parser.get_subcommands([&](const CLI::App*) { return !is_option; })) {
    known.push_back(command->get_name());
  }
  throw std::invalid_argument((is_option ? "unknown option " : "unexpected argument ") + io::quote(*extra) +
                              io::suggestion(extra->substr(0, extra->find('=')), known));
}

int print(const std::string& text) {
  io::Output output;
  output.write(text);
  output.commit();
  return kAllSolved;
}

int run(int count, const char* const* words) {
  const std::vector<Command> commands = all_commands();
  CLI::App parser("Solves batches of convex quadratic programs.", "proxflock");
  parser.set_version_flag("--version", "proxflock " PROXFLOCK_VERSION);
  parser.footer(
      "Exit code: 0 where all instances are solved, 1 where some are not, 2 for bad input or usage.");
  parser.allow_extras()->require_subcommand(0, 1);
  for (const Command& command : commands) {
    CLI::App* const subparser = parser.add_subcommand(command.name, command.help);
    for (const Argument& argument : command.arguments) {
      add_argument(*subparser, argument);
    }
  }
  try {
    parser.parse(count, words);
  } catch (const CLI::CallForHelp&) {
    return print(parser.help());
  } catch (const CLI::CallForVersion&) {
    return print(parser.version() + '\n');
  } catch (const CLI::ParseError& error) {
    throw std::invalid_argument(io::printable(error.what()) + " (see --help)");
  }
  refuse_extras(parser);
  for (const Command& command : commands) {
    if (parser.got_subcommand(command.name)) {
      refuse_extras(*parser.get_subcommand(command.name));
      return command.run();
    }
  }
  throw std::invalid_argument("expected a command\n" + parser.help());
}

}  // namespace
}  // namespace proxflock::cli

int main(int count, char** words) {
  using namespace proxflock::cli;
  reserve_standard_streams();
  install_signal_handlers();
  try {
    return run(count, words);
  } catch (const std::bad_alloc&) {
    print_error("out of memory");
  } catch (const std::exception& error) {
    print_error(error.what());
  }
  return kBadInput;
}
