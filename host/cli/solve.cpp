// proxflock solve FILE...
#include <memory>
#include <optional>
#include <stdexcept>

#include "host/cli/answers.hpp"
#include "host/cli/console.hpp"
#include "host/cli/model_input.hpp"
#include "host/io/entries.hpp"
#include "host/io/message.hpp"
#include "proxflock/solver.hpp"

namespace proxflock::cli {
namespace {

struct Request {
  std::vector<std::string> files;
  ModelInput input;
  Options options;
  ProgressBar bar;
  std::string output;
  std::string warm_start;
  bool json = false;
  bool find_feasible = false;
};

struct Inputs {
  std::vector<StoredBatch> batches;
  std::vector<io::Names> names;
};

/// Reports every bad file, not just the first, and then returns nothing.
std::optional<Inputs> read_inputs(const Request& request) {
  if (!request.input.scenarios().empty() && request.files.size() > 1) {
    throw std::invalid_argument("--scenarios: expected one model, got " +
                                counted(std::ssize(request.files), "file"));
  }
  Inputs inputs;
  for (const std::string& file : request.files) {
    try {
      io::Model model = request.input.read(file);
      inputs.batches.push_back(std::move(model.batch));
      inputs.names.push_back(std::move(model.names));
    } catch (const FileError& error) {
      print_error(error.what());
    }
  }
  return inputs.batches.size() == request.files.size() ? std::optional(std::move(inputs)) : std::nullopt;
}

/// x, and y, z and w where they are present, from an .npz file such as -o writes.
class WarmStart {
 public:
  explicit WarmStart(const std::string& path) : path_(path) {
    if (path.empty()) {
      return;
    }
    arrays_ = io::read_npz(
        path, [](const std::string& key) { return key == "x" || key == "y" || key == "z" || key == "w"; });
    if (!arrays_.contains("x")) {
      io::fail(path, 0, "x: this array is missing");
    }
  }

  /// For a batch among inputs with `instances` in all.
  [[nodiscard]] Start of(const Shape& shape, Index instances) const {
    const auto view = [&](const std::string& key, Index length) -> Array {
      const auto found = arrays_.find(key);
      if (found == arrays_.end()) {
        return {};
      }
      const io::NpyArray& array = found->second;
      if (shape.count != instances) {
        io::fail(path_, 0, "a warm start needs inputs that form one batch");
      }
      if (array.is_text ||
          (array.shape != io::Extents{length} && array.shape != io::Extents{shape.count, length})) {
        io::fail(path_, 0, "{}: expected numbers of the shape ({},) or ({}, {}), got {}", key, length,
                 shape.count, length, io::format_shape(array.shape));
      }
      return array.shape.size() == 2 && shape.batched ? batched(array.numbers, shape.count)
                                                      : shared(array.numbers);
    };
    return {.x = view("x", shape.variables),
            .y = view("y", shape.rows),
            .z = view("z", shape.variables),
            .w = shape.cone_rows > 0 ? view("w", shape.cone_rows) : Array{}};
  }

 private:
  std::string path_;
  io::Arrays arrays_;
};

std::vector<Group> solve_inputs(Request& request, const Inputs& inputs) {
  const WarmStart warm_start(request.warm_start);
  Index instances = 0;
  for (const StoredBatch& batch : inputs.batches) {
    instances += batch.count() == kShared ? 1 : batch.count();
  }
  request.options.progress = request.bar.callback();
  return solve_groups(inputs.batches, request.options, [&](const Batch& batch, const Options& options) {
    const Start start = warm_start.of(shape_of(batch), instances);
    return request.find_feasible ? find_feasible(batch, options, start) : solve(batch, options, start);
  });
}

Answers in_input_order(const Inputs& inputs, const std::vector<Group>& groups) {
  Answers answers{.groups = groups,
                  .batched = inputs.batches.size() > 1 || inputs.batches[0].count() != kShared};
  for (const Group& group : groups) {
    answers.has_cones = answers.has_cones || group.result.shape.cone_rows > 0;
    for (Index index = 0; index < group.result.shape.count; ++index) {
      const std::size_t file = group.members[group.members.size() > 1 ? index : 0];
      answers.instances.push_back({&inputs.names[file], &group.result, index,
                                   inputs.batches[file].count() == kShared ? kShared : index,
                                   &group - groups.data(), inputs.batches[file].cones});
    }
  }
  std::ranges::stable_sort(answers.instances, {}, &Answer::names);
  return answers;
}

/// Says where the bad value is, for the first few instances that have one.
void warn_of_bad_values(const Inputs& inputs, const Answers& answers) {
  constexpr int kMostWarnings = 10;
  int warnings = 0;
  for (const Answer& answer : answers.instances) {
    if (answer.status() == Status::invalid_data && warnings++ < kMostWarnings) {
      const StoredBatch& batch = inputs.batches[answer.names - inputs.names.data()];
      const std::string found = io::find_bad_value(batch, *answer.names, answer.in_file);
      print_warning(
          io::located(answer.name(), 0,
                      found.empty() ? "P is not symmetric, or a weight is negative or infinite" : found));
    }
  }
}

int run(Request& request) {
  std::optional<io::Output> file;
  if (!request.output.empty()) {
    protect_inputs(request.output, request.files);
    protect_inputs(request.output, {request.input.scenarios()});
    (void)io::format_of(request.output);
    file.emplace(request.output);
  }
  const std::optional<Inputs> inputs = read_inputs(request);
  if (!inputs) {
    return kBadInput;
  }
  const std::vector<Group> groups = solve_inputs(request, *inputs);
  ProgressBar::clear();
  Answers answers = in_input_order(*inputs, groups);
  answers.traced = request.options.trace ? &answers.instances[*request.options.trace] : nullptr;
  warn_of_bad_values(*inputs, answers);
  if (file) {
    write_answers(answers, io::format_of(request.output), *file);
    file->commit();
  }
  io::Output console;
  (request.json ? write_json_lines : write_summary)(answers, console);
  console.commit();
  return std::ranges::all_of(answers.instances, &Answer::succeeded) ? kAllSolved : kSomeUnsolved;
}

}  // namespace

Command solve_command() {
  using Text = const std::string&;
  const auto request = std::make_shared<Request>();
  Options& options = request->options;
  Command command{
      "solve",
      "Solve QPs from files, as one batch where they share a pattern",
      {{"FILE", "FILE...", ".mps, .qps or .sif, each also .gz; or .npz",
        [request](Text file) { request->files.push_back(file); }},
       text("-o,--output", "OUT", "Write the solutions to an .npz, .csv or .json file", request->output),
       flag("--json", "Print one JSON object a line for each instance", request->json)},
      [request] { return run(*request); }};
  command.add(solver_arguments(options));
  command.add(request->input.arguments());
  command.add({
      {"--on-infeasible", "NAME", "certify (default), or relax to solve the closest feasible problem",
       [&options](Text name) { options.on_infeasible = parse_on_infeasible(io::lower_case(name)); }},
      {"--firm-rows", "COUNT", "With relax, keep this many leading rows hard",
       [&options](Text value) { options.firm_rows = to_whole_number(value, 0); }},
      {"--firm-cones", "COUNT", "With relax, keep this many leading cones hard",
       [&options](Text value) { options.firm_cones = to_whole_number(value, 0); }},
      flag("--find-feasible", "Find a feasible point that costs at most --level", request->find_feasible),
      text("--warm-start", "START.npz", "Start from x, and y, z and w if present, as -o writes them",
           request->warm_start),
      {"--trace", "INSTANCE", "Show each iteration of this instance, counted from 0",
       [&options](Text value) { options.trace = to_whole_number(value, 0); }},
  });
  command.add(request->bar.arguments());
  return command;
}

}  // namespace proxflock::cli
