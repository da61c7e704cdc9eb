#include "host/cli/mpc_report.hpp"

#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <map>
#include <numeric>
#include <ranges>

#include "host/cli/console.hpp"
#include "host/io/model.hpp"
#include "host/io/npz.hpp"
#include "host/io/text.hpp"

namespace proxflock::cli {
namespace {

using Rows = std::vector<std::vector<std::string>>;
using mpc::Run;

constexpr Index kMostRows = 20;
constexpr int kValueDigits = 8;

struct Figure {
  const char* name;
  std::vector<double> Run::* values;
};
/// These have a value for each step, or none at all.
constexpr std::array<Figure, 4> kFigures{{{"violation", &Run::violation},
                                          {"primal_residual", &Run::primal_residual},
                                          {"dual_residual", &Run::dual_residual},
                                          {"duality_gap", &Run::duality_gap}}};

/// Every `stride`-th value from `first`, as its smallest, median and largest.
std::vector<std::string> spread_row(std::string name, const std::vector<double>& values, Index first,
                                    Index stride) {
  std::vector<double> sorted;
  for (Index k = first; k < std::ssize(values); k += stride) {
    if (!std::isnan(values[k])) {
      sorted.push_back(values[k]);
    }
  }
  std::ranges::sort(sorted);
  const auto at = [&](double share) {
    return sorted.empty() ? "-"
                          : rounded(sorted[std::lround(share * static_cast<double>(sorted.size() - 1))], 4);
  };
  return {std::move(name), at(0), at(0.5), at(1)};
}

std::string spread_table(const MpcReport& report) {
  const Run& run = report.run;
  const auto [states, inputs, outputs, horizon] = report.dimensions;
  Rows rows{{"over the scenarios", "least", "median", "most"}, spread_row("cost", run.cost, 0, 1)};
  for (Index i = 0; i < std::min(inputs, kMostRows) && run.steps > 0 && !report.plan; ++i) {
    rows.push_back(spread_row("first u:" + io::name_or_index(report.model.input_names, i), run.u, i,
                              run.steps * inputs));
  }
  for (Index i = 0; i < std::min(states, kMostRows); ++i) {
    rows.push_back(spread_row("final x:" + io::name_or_index(report.model.state_names, i), run.x,
                              (run.steps * states) + i, (run.steps + 1) * states));
  }
  return format_table(rows, 1);
}

std::string run_totals(const MpcReport& report) {
  const Run& run = report.run;
  std::map<Status, Index> counts;
  double worst = NAN;
  for (std::size_t k = 0; k < run.status.size(); ++k) {
    ++counts[run.status[k]];
    if (run.status[k] == Status::solved) {
      worst = std::fmax(worst, std::max({run.primal_residual[k], run.dual_residual[k], run.duality_gap[k]}));
    }
  }
  const double rate =
      std::reduce(run.violation_rate.begin(), run.violation_rate.end()) / static_cast<double>(run.count);
  const Index violators = run.count - std::ranges::count(run.violation_rate, 0.0);
  return fmt::format("bounds violated in {}% of the steps, in {}\n{} form; {}\n{}; {}, {} QPs/s\n",
                     rounded(100 * rate), counted(violators, "scenario"), to_string(report.form),
                     format_device(run.info), format_statuses(counts, worst), format_seconds(report.seconds),
                     format_rate(static_cast<double>(run.status.size()) / report.seconds));
}

std::string plan_totals(const MpcReport& report) {
  const mpc::Plan& plan = *report.plan;
  Rows rows{{"first input", "value"}};
  for (Index i = 0; i < std::ssize(plan.u); ++i) {
    rows.push_back({io::name_or_index(report.model.input_names, i), rounded(plan.u[i], kValueDigits)});
  }
  const bool hedged = plan.method == mpc::RobustMethod::hedging;
  return fmt::format(
      "{}\n{} by {}; {}expected cost {}; worst residual {}; {}\n", format_table(rows, 1),
      to_string(plan.status), hedged ? counted(plan.rounds, "round") + " of hedging" : "a single QP",
      report.model.risk.is_mean() ? "" : "risk " + rounded(plan.cost, kValueDigits) + "; ",
      rounded(plan.mean_cost, kValueDigits), rounded(std::max(plan.primal_residual, plan.dual_residual), 2),
      format_seconds(report.seconds));
}

template <class Items, class Text>
std::string json_list(const Items& items, Text text) {
  return fmt::format("[{}]", fmt::join(items | std::views::transform(text), ", "));
}

std::string json_object(const MpcReport& report, Index s) {
  const Run& run = report.run;
  const auto trajectory = [&](std::span<const double> values, Index length, Index width) {
    const auto stage = [&](Index t) {
      return io::json_array(values.subspan(((s * length) + t) * width, width));
    };
    return json_list(std::views::iota(Index{0}, length), stage);
  };
  std::string text = "{\"name\": " + io::json_text(report.name(s)) +
                     io::json_member("status", io::json_text(to_string(report.status(s)))) +
                     io::json_member("objective", io::json_number(run.cost[s])) +
                     io::json_member("x", trajectory(run.x, run.steps + 1, report.dimensions.states)) +
                     io::json_member("u", trajectory(run.u, run.steps, report.dimensions.inputs));
  if (!report.plan) {
    const auto steps = [&](const auto& values) {
      return std::span(values).subspan(s * run.steps, run.steps);
    };
    const auto status_text = [](Status status) { return io::json_text(to_string(status)); };
    text += io::json_member("statuses", json_list(steps(run.status), status_text)) +
            io::json_member("iterations", json_list(steps(run.iterations), std::identity{})) +
            io::json_member("violation_rate", io::json_number(run.violation_rate[s]));
    for (const Figure& figure : kFigures) {
      text += io::json_member(figure.name, io::json_array(steps(run.*figure.values)));
    }
  }
  return text + io::json_member("format_version", std::to_string(io::kFormatVersion)) + '}';
}

void write_json(const MpcReport& report, io::Output& output) {
  output.write(fmt::format(R"({{"format_version": {}, "state_names": {}, "input_names": {}, "results": [)",
                           io::kFormatVersion, json_list(report.model.state_names, io::json_text),
                           json_list(report.model.input_names, io::json_text)));
  for (Index s = 0; s < report.run.count; ++s) {
    output.write((s == 0 ? "\n" : ",\n") + json_object(report, s));
  }
  output.write("\n]}\n");
}

/// A line for each scenario and step. The last state has a line of its own, with no input.
void write_csv(const MpcReport& report, io::Output& output) {
  const Run& run = report.run;
  const auto [states, inputs, outputs, horizon] = report.dimensions;
  std::string line = "name,step,status,violation,objective,format_version";
  for (Index i = 0; i < states + inputs; ++i) {
    line.append(",") +=
        io::csv_text(i < states ? "x:" + io::name_or_index(report.model.state_names, i)
                                : "u:" + io::name_or_index(report.model.input_names, i - states));
  }
  output.write(line + '\n');
  for (Index k = 0; k < run.count * (run.steps + 1); ++k) {
    const Index s = k / (run.steps + 1);
    const Index t = k % (run.steps + 1);
    const bool last = t == run.steps;
    line = fmt::format("{},{},{},{},{},{}", io::csv_text(report.name(s)), t,
                       last ? "" : to_string(run.status[k - s]),
                       last || report.plan ? "" : io::csv_number(run.violation[k - s]),
                       last ? io::csv_number(run.cost[s]) : "", io::kFormatVersion);
    for (Index i = 0; i < states; ++i) {
      line.append(",") += io::csv_number(run.x[(k * states) + i]);
    }
    for (Index i = 0; i < inputs; ++i) {
      line.append(",") += last ? "" : io::csv_number(run.u[((k - s) * inputs) + i]);
    }
    output.write(line + '\n');
  }
}

void write_npz(const MpcReport& report, io::Output& output) {
  const Run& run = report.run;
  const auto shape = [&](io::Extents own) {
    own.insert(own.begin(), run.batched ? 1 : 0, run.count);
    return own;
  };
  std::vector<std::string> names(run.count);
  for (Index s = 0; s < run.count; ++s) {
    names[s] = report.name(s);
  }
  io::NpzWriter archive;
  archive.add("name", names, shape({}));
  archive.add("x", run.x, shape({run.steps + 1, report.dimensions.states}));
  archive.add("u", run.u, shape({run.steps, report.dimensions.inputs}));
  archive.add("status", run.status, shape({run.steps}));
  archive.add("objective", run.cost, shape({}));
  if (!report.plan) {
    archive.add("iterations", run.iterations, shape({run.steps}));
    archive.add("violation_rate", run.violation_rate, shape({}));
    for (const Figure& figure : kFigures) {
      archive.add(figure.name, run.*figure.values, shape({run.steps}));
    }
  }
  for (const auto& [key, list] :
       {std::pair{"state_names", &report.model.state_names}, {"input_names", &report.model.input_names}}) {
    if (!list->empty()) {
      archive.add(key, *list, {std::ssize(*list)});
    }
  }
  archive.write(output);
}

}  // namespace

std::string MpcReport::name(Index scenario) const {
  if (!model.scenario_names.empty() && !model.scenario_names[scenario].empty()) {
    return model.scenario_names[scenario];
  }
  return run.batched ? fmt::format("{}[{}]", model.name, scenario) : model.name;
}

Status MpcReport::status(Index scenario) const {
  const auto steps = std::span(run.status).subspan(scenario * run.steps, run.steps);
  const auto first = std::ranges::find_if(steps, [](Status status) { return status != Status::solved; });
  return first == steps.end() ? Status::solved : *first;
}

void write_summary(const MpcReport& report, io::Output& output) {
  const mpc::Dimensions& size = report.dimensions;
  output.write(fmt::format("{}: {}, {}, horizon {}; {}{}\n\n", io::printable(report.model.name),
                           counted(size.states, "state"), counted(size.inputs, "input"), size.horizon,
                           counted(report.run.count, "scenario"),
                           report.plan ? ", one robust step" : " by " + counted(report.run.steps, "step")));
  output.write(spread_table(report) + '\n' + (report.plan ? plan_totals(report) : run_totals(report)));
}

void write_json_lines(const MpcReport& report, io::Output& output) {
  for (Index s = 0; s < report.run.count; ++s) {
    output.write(json_object(report, s) + '\n');
  }
}

void write_report(const MpcReport& report, io::Format format, io::Output& output) {
  switch (format) {
    case io::Format::npz:
      return write_npz(report, output);
    case io::Format::csv:
      return write_csv(report, output);
    case io::Format::json:
      return write_json(report, output);
  }
}

}  // namespace proxflock::cli
