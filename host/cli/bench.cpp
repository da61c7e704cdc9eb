// proxflock bench FILE
#include <algorithm>
#include <chrono>
#include <memory>
#include <stdexcept>

#include "host/cli/console.hpp"
#include "host/cli/model_input.hpp"
#include "host/io/message.hpp"
#include "host/support/memory_limit.hpp"
#include "proxflock/solver.hpp"

namespace proxflock::cli {
namespace {

using Clock = std::chrono::steady_clock;

/// Keeps a large batch of a hard problem from holding up the table.
constexpr double kDefaultTimeLimit = 10;

struct Request {
  std::string file;
  ModelInput input;
  Options options{.time_limit = kDefaultTimeLimit};
  ProgressBar bar;
  std::vector<int> sizes{1, 64, 4096};
  std::vector<std::string> devices;  ///< Empty means each that is present.
  std::vector<Method> methods;       ///< Empty means each that the other options allow.
  double seconds = 0.2;
  bool json = false;
};

struct Measurement {
  Method method = Method::automatic;
  Info info{};
  Index size = 0;
  Index solved = 0;
  Index unsettled = 0;  ///< Left without a verdict.
  Index repeats = 0;
  double latency = 0;  ///< The median seconds of a solve.
  double iterations = 0;

  [[nodiscard]] double throughput() const { return static_cast<double>(size - unsettled) / latency; }
};

/// A batch of `size` that goes round the instances of `source`. What `source` shares stays shared.
StoredBatch resized(const StoredBatch& source, Index size) {
  StoredBatch batch = source;
  for (const StoredField& field : kStoredFields) {
    const StoredArray& from = source.*field.array;
    if (from.count == kShared && (source.count() != kShared || field.array != &StoredBatch::q)) {
      continue;
    }
    require_memory(static_cast<double>(size) * static_cast<double>(from.length) * sizeof(double),
                   fmt::format("a batch of {}", size));
    StoredArray& to = batch.*field.array;
    to.count = size;
    to.values.resize(size * from.length);
    for (Index at = 0; at < size; ++at) {
      std::ranges::copy(from.instance(at % std::max<Index>(from.count, 1)),
                        to.values.begin() + (at * from.length));
    }
  }
  return batch;
}

/// Times cold solves on a planned solver. The first also touches its memory, so counts only where it is
/// alone.
Measurement measure(const StoredBatch& batch, const Options& options, double seconds) {
  Solver solver(batch.view(), options);
  Result result(solver.shape());
  Measurement found{.method = options.method, .size = result.shape.count};
  std::vector<double> times;
  double spent = 0;
  while (times.empty() || spent < seconds) {
    const auto began = Clock::now();
    found.info = solver.solve(Start{}, result.view());
    times.push_back(std::chrono::duration<double>(Clock::now() - began).count());
    spent += times.back();
  }
  times.erase(times.begin(), times.begin() + (times.size() > 1 ? 1 : 0));
  std::ranges::sort(times);
  found.repeats = std::ssize(times);
  found.latency = times[times.size() / 2];
  for (Index at = 0; at < found.size; ++at) {
    const Status status = result.status[at];
    found.solved += status == Status::solved ? 1 : 0;
    found.unsettled += status >= Status::iteration_limit && status <= Status::numerical_error ? 1 : 0;
    found.iterations += result.iterations[at] / static_cast<double>(found.size);
  }
  return found;
}

std::vector<Method> methods_of(const Request& request) {
  if (!request.methods.empty()) {
    return request.methods;
  }
  return request.options.kkt == Kkt::shared
             ? std::vector{Method::automatic, Method::newton}
             : std::vector{Method::automatic, Method::interior, Method::newton, Method::pvm};
}

std::vector<std::string> devices_of(const Request& request, const StoredBatch& source) {
  if (!request.devices.empty()) {
    return request.devices;
  }
  try {
    const Solver probe(resized(source, 1).view(), {.device = "cuda"});
    return {"cpu", "cuda"};
  } catch (const DeviceError& error) {
    print_error(fmt::format("measuring the CPU alone: {}", error.what()));
    return {"cpu"};
  }
}

std::string json_line(const Measurement& found) {
  return "{\"device\": " + io::json_text(found.info.device) +
         io::json_member("method", io::json_text(to_string(found.method))) +
         io::json_member("kkt", io::json_text(found.info.kkt)) +
         io::json_member("instruction_set", io::json_text(found.info.instruction_set)) +
         io::json_member("batch", std::to_string(found.size)) +
         io::json_member("solved", std::to_string(found.solved)) +
         io::json_member("iterations", io::json_number(found.iterations)) +
         io::json_member("setup_time", io::json_number(found.info.setup_time)) +
         io::json_member("latency", io::json_number(found.latency)) +
         io::json_member("throughput", io::json_number(found.throughput())) +
         io::json_member("repeats", std::to_string(found.repeats)) +
         io::json_member("format_version", std::to_string(io::kFormatVersion)) + "}\n";
}

std::string table(const std::vector<Measurement>& measurements) {
  std::vector<std::vector<std::string>> rows{
      {"device", "method", "kkt", "batch", "solved", "iterations", "setup", "latency", "throughput (QPs/s)"}};
  for (const Measurement& found : measurements) {
    rows.push_back({found.info.device, std::string(to_string(found.method)), found.info.kkt,
                    std::to_string(found.size), std::to_string(found.solved), rounded(found.iterations),
                    format_seconds(found.info.setup_time), format_seconds(found.latency),
                    format_rate(found.throughput())});
  }
  return format_table(rows, 3);
}

int run(Request& request) {
  StoredBatch source = request.input.read(request.file).batch;
  if (source.count() == 0) {
    io::fail(request.file, 0, "the batch has no instances to measure");
  }
  source.minimize();
  const std::vector<std::string> devices = devices_of(request, source);
  const std::vector<Method> methods = methods_of(request);
  const auto progress = request.bar.callback();
  std::vector<Measurement> measurements;
  Options options = request.options;
  for (const std::string& device : devices) {
    for (const Method method : methods) {
      options.device = device;
      options.method = method;
      for (const int size : request.sizes) {
        if (progress) {
          progress(std::ssize(measurements),
                   std::ssize(devices) * std::ssize(methods) * std::ssize(request.sizes));
        }
        measurements.push_back(measure(resized(source, size), options, request.seconds));
      }
    }
  }
  ProgressBar::clear();
  io::Output console;
  if (request.json) {
    std::ranges::for_each(measurements, [&](const Measurement& found) { console.write(json_line(found)); });
  } else {
    console.write(table(measurements));
  }
  console.commit();
  const auto all_solved = [](const Measurement& found) { return found.solved == found.size; };
  return std::ranges::all_of(measurements, all_solved) ? kAllSolved : kSomeUnsolved;
}

/// An argument whose value is a list with commas.
template <class Item, class Parse>
Argument list(const char* name, const char* help, std::vector<Item>& target, Parse parse) {
  return {name, "LIST", help, [&target, parse](const std::string& values) {
            target.clear();
            for (std::size_t first = 0, last = 0; last != std::string::npos; first = last + 1) {
              last = values.find(',', first);
              target.push_back(
                  parse(io::lower_case(io::trim(std::string_view(values).substr(first, last - first)))));
            }
          }};
}

}  // namespace

Command bench_command() {
  using Text = const std::string&;
  const auto request = std::make_shared<Request>();
  Command command{
      "bench",
      "Measure throughput and latency against batch size, on your own problem",
      {text("FILE", "FILE", "A problem or a batch, whose instances are repeated to each size", request->file),
       list("--batch", "Batch sizes (default 1,64,4096)", request->sizes,
            [](Text size) { return to_whole_number(size, 1); }),
       list("--device", "Devices (default: the CPU, and a GPU where there is one)", request->devices,
            [](Text name) { return name; }),
       list("--method", "Methods (default auto,interior,newton,pvm)", request->methods, parse_method),
       {"--seconds", "NUMBER", "How long to repeat each case (default 0.2)",
        [request](Text value) { request->seconds = to_number(value, 0); }},
       flag("--json", "Print one JSON object a line for each case", request->json)},
      [request] { return run(*request); }};
  command.add(tuning_arguments(request->options));
  command.add(request->input.arguments());
  command.add(request->bar.arguments());
  return command;
}

}  // namespace proxflock::cli
