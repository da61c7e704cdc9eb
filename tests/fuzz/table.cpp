// A table with any headers, and then as scenarios of a model with every kind of row. The first line also
// serves as an option's list.
#include "host/io/scenarios.hpp"
#include "tests/fuzz/invariants.hpp"

namespace {

constexpr std::string_view kModel =
    "ROWS\n N COST\n E R1\n L R2\n G R3\nCOLUMNS\n X1 R1 1 R2 1\n X2 R3 1 COST 1\n x:2 R1 1\n"
    "RANGES\n R3 2\nQUADOBJ\n X1 X1 1\n X1 X2 1\nENDATA\n";

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  using namespace proxflock;
  static const io::MpsFile file = io::parse_mps_file(kModel, "model");
  std::string_view text(data, size);
  try {
    const io::Table table = io::parse_table(text, "input", {.warn = fuzz::check_message});
    fuzz::require(std::ssize(table.values) == table.rows * std::ssize(table.columns));
  } catch (const FileError& error) {
    fuzz::check_message(error.what());
  }
  io::Model model{store(file.problem), {.file = "model"}};
  if (size % 4 != 0) {  // Otherwise as from an .npz file without names.
    model.names.rows = file.problem.row_names;
    model.names.variables = file.problem.variable_names;
    model.sides = file.sides;
  }
  try {
    if (text.starts_with("--")) {
      io::set_array(model, "soft_quadratic", io::take_line(text).substr(2), "input");
    }
    io::apply_scenarios(model, text, "input", io::Decimal::automatic, fuzz::check_message);
    fuzz::check_batch(model.batch);
    fuzz::require(model.batch.count() > 0);
  } catch (const FileError& error) {
    fuzz::check_message(error.what());
  }
  return 0;
}
