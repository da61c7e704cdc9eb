// proxflock mpc MODEL.json
#include <algorithm>
#include <chrono>
#include <filesystem>
#include <memory>
#include <optional>

#include "host/cli/console.hpp"
#include "host/cli/mpc_report.hpp"
#include "host/io/input.hpp"
#include "host/io/text.hpp"

namespace proxflock::cli {
namespace {

struct Request {
  std::string file;
  std::string scenarios;
  io::Decimal decimal = io::Decimal::automatic;
  std::optional<Index> steps;
  std::optional<mpc::Form> form;
  bool robust = false;
  mpc::RobustMethod robust_method = mpc::RobustMethod::automatic;
  Options options;
  ProgressBar bar;
  std::string output;
  bool json = false;
};

io::MpcModel read_model(const Request& request) {
  io::MpcModel model = io::parse_mpc_model(io::read_file(request.file), request.file);
  if (model.name.empty()) {
    model.name = io::to_utf8(std::filesystem::path(request.file).stem().string());
  }
  if (!request.scenarios.empty()) {
    io::apply_scenarios(model, io::read_file(request.scenarios), request.scenarios, request.decimal,
                        print_warning);
  }
  io::prepare_run(model, request.robust ? 1 : request.steps);  // A robust step runs no closed loop.
  return model;
}

mpc::Run as_run(const mpc::Plan& plan, Index horizon) {
  return {.count = plan.count,
          .steps = horizon,
          .batched = true,
          .x = plan.prediction.states,
          .u = plan.prediction.inputs,
          .status = std::vector(plan.count * horizon, plan.status),
          .cost = plan.prediction.cost};
}

MpcReport control(Request& request, const io::MpcModel& model) {
  request.options.progress = request.bar.callback();
  const auto began = std::chrono::steady_clock::now();
  mpc::Controller controller(model.model(), request.options, request.form.value_or(model.form));
  std::ranges::for_each(controller.warnings(), print_warning);
  MpcReport report{.model = model, .dimensions = controller.dimensions(), .form = controller.form()};
  if (!request.robust && !model.risk.is_mean()) {
    print_warning(request.file + ": risk: it applies to --robust alone; each scenario runs by itself");
  }
  if (request.robust) {
    mpc::Robust robust = model.robust();
    robust.method = request.robust_method;
    report.plan = controller.robust_step(model.data("x0"), robust);
    report.run = as_run(*report.plan, model.horizon);
  } else {
    report.run = controller.simulate(model.data("x0"), model.simulation());
  }
  report.seconds = std::chrono::duration<double>(std::chrono::steady_clock::now() - began).count();
  ProgressBar::clear();
  return report;
}

int run(Request& request) {
  std::optional<io::Output> file;
  if (!request.output.empty()) {
    protect_inputs(request.output, {request.file, request.scenarios});
    (void)io::format_of(request.output);
    file.emplace(request.output);
  }
  const io::MpcModel model = read_model(request);
  const MpcReport report = control(request, model);
  if (file) {
    write_report(report, io::format_of(request.output), *file);
    file->commit();
  }
  io::Output console;
  if (request.json) {
    write_json_lines(report, console);
  } else {
    write_summary(report, console);
  }
  console.commit();
  return std::ranges::count(report.run.status, Status::solved) == std::ssize(report.run.status)
             ? kAllSolved
             : kSomeUnsolved;
}

/// The library's messages name the key. This adds the file.
int run_naming_the_file(Request& request) {
  if (request.robust && request.steps) {
    throw std::invalid_argument("--steps: a robust step runs no closed loop");
  }
  try {
    return run(request);
  } catch (const FileError&) {
    throw;
  } catch (const std::invalid_argument& error) {
    io::fail(request.file, 0, error.what());
  }
}

}  // namespace

Command mpc_command() {
  using Text = const std::string&;
  const auto request = std::make_shared<Request>();
  Command command{
      "mpc",
      "Run a model predictive controller in closed loop, for a batch of scenarios",
      {text("MODEL.json", "MODEL.json", "The controller, its plant and its scenarios", request->file),
       {"--steps", "COUNT", "Steps of the closed loop (default: the model's)",
        [request](Text value) { request->steps = to_whole_number(value, 1); }},
       text("-o,--output", "OUT", "Write the trajectories to an .npz, .csv or .json file", request->output),
       flag("--json", "Print one JSON object a line for each scenario", request->json),
       {"--form", "NAME", "The form of the QP: auto, sparse or condensed",
        [request](Text name) { request->form = mpc::parse_form(io::lower_case(name)); }},
       flag("--robust", "Find one first input for all scenarios, in place of the closed loop",
            request->robust),
       {"--robust-method", "NAME", "The same, by the method auto, hedging or single",
        [request](Text name) {
          request->robust = true;
          request->robust_method = mpc::parse_robust_method(io::lower_case(name));
        }}},
      [request] { return run_naming_the_file(*request); }};
  command.add(scenario_arguments(request->scenarios, request->decimal));
  command.add(solver_arguments(request->options));
  command.add(request->bar.arguments());
  return command;
}

}  // namespace proxflock::cli
