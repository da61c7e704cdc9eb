// The `prox` subcommand: a proximal operator on each row of a table.
#include "proxflock/prox.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <memory>
#include <optional>
#include <stdexcept>

#include "host/cli/command.hpp"
#include "host/cli/console.hpp"
#include "host/io/output.hpp"
#include "host/io/text.hpp"

namespace proxflock::cli {
namespace {

struct Request {
  std::string name;
  std::string table;
  io::Decimal decimal = io::Decimal::automatic;
  Array gamma;
  Array lower;
  Array upper;
  Options options;
};

void apply(const Request& request, io::Table& table) {
  const Array x = batched(table.values, table.rows);
  const prox::Output out{table.values};
  if (request.name == "box") {
    if (request.gamma.given) {
      throw std::invalid_argument("--gamma: box takes --lower and --upper instead");
    }
    prox::box(x, request.lower, request.upper, out, request.options);
    return;
  }
  if (request.name == "cone") {
    if (request.gamma.given || request.lower.given || request.upper.given) {
      throw std::invalid_argument("cone takes no --gamma, --lower or --upper");
    }
    prox::cone(x, out, request.options);
    return;
  }
  if (!request.gamma.given || request.lower.given || request.upper.given) {
    throw std::invalid_argument(request.name + " needs --gamma, and takes no --lower or --upper");
  }
  const auto with_step = request.name == "l2" ? prox::l2 : prox::l1;
  (request.name == "l0" ? prox::l0 : with_step)(x, request.gamma, out, request.options);
}

std::string to_csv(const io::Table& table) {
  const bool labelled = !table.labels.empty();
  const Index columns = std::ssize(table.columns);
  const auto after = [&](Index column) { return column + 1 < columns ? ',' : '\n'; };
  std::string text = labelled ? "name," : "";
  for (Index column = 0; column < columns && !table.columns[column].empty(); ++column) {
    text += io::csv_text(table.columns[column]) + after(column);
  }
  for (Index row = 0; row < table.rows; ++row) {
    text += labelled ? io::csv_text(table.labels[row]) + ',' : "";
    for (Index column = 0; column < columns; ++column) {
      text += io::csv_number(table.at(row, column)) + after(column);
    }
  }
  return text;
}

int run(const Request& request) {
  io::Table table = io::read_table(request.table, {.decimal = request.decimal, .warn = print_warning});
  if (table.columns.empty()) {
    io::fail(request.table, table.header_line, "no column holds numbers");
  }
  if (const auto empty = std::ranges::find_if(table.values, [](double value) { return std::isnan(value); });
      empty != table.values.end()) {
    io::warn(print_warning, request.table,
             table.lines[(empty - table.values.begin()) / std::ssize(table.columns)],
             "a cell is empty, and so is every result that depends on one");
  }
  apply(request, table);
  io::Output console;
  console.write(to_csv(table));
  console.commit();
  return kAllSolved;
}

}  // namespace

Command prox_command() {
  using Text = const std::string&;
  const auto request = std::make_shared<Request>();
  const auto number = [](Array& target, double smallest) {
    return [&target, smallest](Text value) { target = constant(to_number(value, smallest)); };
  };
  const auto choose = [request](Text name) {
    if (name != "l0" && name != "l1" && name != "l2" && name != "box" && name != "cone") {
      throw std::invalid_argument("expected l0, l1, l2, box or cone");
    }
    request->name = name;
  };
  constexpr double kAny = -std::numeric_limits<double>::infinity();
  Command command{"prox",
                  "Apply a proximal operator to each row of a table, and print the result as CSV",
                  {{"OPERATOR", "OPERATOR", "l0, l1, l2, box or cone", choose},
                   text("TABLE", "TABLE.csv", "A table with one vector in each row", request->table),
                   {"--gamma", "NUMBER", "The step of l0, l1 and l2", number(request->gamma, 0)},
                   {"--lower", "NUMBER", "The lower bound of box", number(request->lower, kAny)},
                   {"--upper", "NUMBER", "The upper bound of box", number(request->upper, kAny)},
                   text("--device", "NAME", "cpu (default), cuda or cuda:INDEX", request->options.device)},
                  [request] { return run(*request); }};
  command.add(table_arguments(request->decimal));
  return command;
}

}  // namespace proxflock::cli
