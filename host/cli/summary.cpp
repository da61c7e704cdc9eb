// The answers for a person to read.
#include <cmath>
#include <limits>
#include <map>

#include "host/cli/answers.hpp"
#include "host/cli/console.hpp"
#include "host/io/message.hpp"

namespace proxflock::cli {
namespace {

using Rows = std::vector<std::vector<std::string>>;

/// Lists longer than a screen or two are cut to `kShortList`.
constexpr Index kLongestList = 100;
constexpr Index kShortList = 20;
constexpr int kValueDigits = 10;
/// A multiplier this far below the largest is not part of a certificate.
constexpr double kNegligible = 1e-6;

std::string trace_table(const Answer& answer) {
  Rows rows{{"method", "iteration", "primal", "dual", "gap", "step", "level"}};
  for (const TraceEntry& entry : answer.result->info.trace) {
    rows.push_back({std::string(to_string(entry.method)), std::to_string(entry.iteration),
                    rounded(entry.primal_residual), rounded(entry.dual_residual), rounded(entry.duality_gap),
                    rounded(entry.step), rounded(entry.level, kValueDigits)});
  }
  return fmt::format("Trace of {}\n{}\n", io::printable(answer.name()), format_table(rows, 1));
}

/// A long list shows the instances that were not solved first.
std::string instance_table(const std::vector<Answer>& answers) {
  std::vector<const Answer*> shown;
  const bool all = std::ssize(answers) <= kLongestList;
  for (const bool succeeded : {false, true}) {
    for (const Answer& answer : answers) {
      if (all ? succeeded : answer.succeeded() == succeeded && std::ssize(shown) < kShortList) {
        shown.push_back(&answer);
      }
    }
  }
  Rows rows{{"name", "status", "objective", "iterations", "primal", "dual", "gap"}};
  for (const Answer* answer : shown) {
    const Result& result = *answer->result;
    const Index at = answer->index;
    rows.push_back({answer->name(), std::string(to_string(answer->status())),
                    rounded(result.objective[at], kValueDigits), std::to_string(result.iterations[at]),
                    rounded(result.primal_residual[at], 2), rounded(result.dual_residual[at], 2),
                    rounded(result.duality_gap[at], 2)});
  }
  return format_table(rows, 2) +
         (all ? "" : fmt::format("... and {} more; --json and -o give all\n", answers.size() - shown.size()));
}

/// The entries of `values` that are at least `smallest` in size, by name.
std::string vector_table(const std::string& what, const std::string& meaning, std::span<const double> values,
                         const std::vector<std::string>& names, double smallest) {
  Rows rows{{what, meaning}};
  Index listed = 0;
  for (Index at = 0; at < std::ssize(values); ++at) {
    if (std::abs(values[at]) >= smallest && ++listed <= kShortList) {
      rows.push_back({io::name_or_index(names, at), rounded(values[at], kValueDigits)});
    }
  }
  const std::string rest = listed > kShortList ? fmt::format("... and {} more\n", listed - kShortList) : "";
  return listed == 0 ? "" : '\n' + format_table(rows, 1) + rest;
}

/// The first entry of each cone's -w, which is its largest.
std::vector<double> cone_weights(const Answer& answer) {
  std::vector<double> weights;
  Index first = 0;
  for (const std::int32_t size : answer.cones) {
    weights.push_back(-answer.result->w[first]);
    first += size;
  }
  return weights;
}

/// A single problem's point, or its certificate.
std::string details(const Answer& answer) {
  const Result& result = *answer.result;
  const io::Names& names = *answer.names;
  double smallest = std::numeric_limits<double>::min();
  for (const double value : answer.status() == Status::infeasible ? result.y : result.z) {
    smallest = std::max(smallest, kNegligible * std::abs(value));
  }
  if (answer.status() == Status::infeasible) {
    const std::vector<double> weights = cone_weights(answer);
    for (const double weight : weights) {
      smallest = std::max(smallest, kNegligible * weight);
    }
    return vector_table("conflicting row", "multiplier", result.y, names.rows, smallest) +
           vector_table("conflicting bound", "multiplier", result.z, names.variables, smallest) +
           vector_table("conflicting cone", "multiplier", weights, {}, smallest);
  }
  return answer.status() == Status::unbounded
             ? vector_table("variable", "unbounded direction", result.z, names.variables, smallest)
             : vector_table("variable", "value", result.x, names.variables, 0);
}

std::string batch_line(const Group& group) {
  const Shape& shape = group.result.shape;
  return fmt::format(
      "{}{}: {}, {}{}; {}\n", counted(shape.count, group.members.size() > 1 ? "file" : "instance"),
      shape.count > 1 ? " as one batch" : "", counted(shape.variables, "variable"),
      counted(shape.rows, "row"), shape.cone_rows > 0 ? ", " + counted(shape.cone_rows, "cone row") : "",
      format_device(group.result.info));
}

std::string totals(const Answers& answers) {
  std::map<Status, Index> counts;
  double worst = NAN;
  for (const Answer& answer : answers.instances) {
    ++counts[answer.status()];
    if (const Result& result = *answer.result; answer.status() == Status::solved) {
      worst =
          std::fmax(worst, std::max({result.primal_residual[answer.index], result.dual_residual[answer.index],
                                     result.duality_gap[answer.index]}));
    }
  }
  double seconds = 0;
  for (const Group& group : answers.groups) {
    seconds += group.result.info.setup_time + group.result.info.solve_time;
  }
  const auto count = static_cast<double>(answers.instances.size());
  return fmt::format("{}; {}{}\n", counts.empty() ? "no instances" : format_statuses(counts, worst),
                     format_seconds(seconds),
                     count > 1 ? fmt::format(", {} QPs/s", format_rate(count / seconds)) : "");
}

}  // namespace

void write_summary(const Answers& answers, io::Output& output) {
  if (answers.traced != nullptr) {
    output.write(trace_table(*answers.traced));
  }
  output.write(instance_table(answers.instances));
  if (answers.instances.size() == 1 && answers.groups.size() == 1) {
    output.write(details(answers.instances[0]));
  }
  output.write("\n");
  const Index shown = std::min(std::ssize(answers.groups), kShortList);
  for (const Group& group : answers.groups.first(shown)) {
    output.write(batch_line(group));
  }
  if (shown < std::ssize(answers.groups)) {
    output.write(fmt::format("... and {}\n", counted(std::ssize(answers.groups) - shown, "more pattern")));
  }
  output.write(totals(answers));
}

}  // namespace proxflock::cli
