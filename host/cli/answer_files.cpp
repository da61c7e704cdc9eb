// The answers as JSON, CSV and .npz.
#include <fmt/ranges.h>

#include <array>
#include <deque>
#include <limits>
#include <map>
#include <ranges>

#include "host/cli/answers.hpp"
#include "host/io/npz.hpp"

namespace proxflock::cli {
namespace {

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();

struct Figure {
  const char* name;
  std::vector<double> Result::* values;
};
constexpr std::array<Figure, 4> kFigures{{{"objective", &Result::objective},
                                          {"primal_residual", &Result::primal_residual},
                                          {"dual_residual", &Result::dual_residual},
                                          {"duality_gap", &Result::duality_gap}}};

struct Vector {
  const char* name;
  std::vector<double> Result::* values;
  Index Shape::* length;
  std::vector<std::string> io::Names::* names;  ///< Null where the entries have none.

  [[nodiscard]] std::span<const double> of(const Answer& answer) const {
    const Index size = answer.result->shape.*length;
    return std::span(answer.result->*values).subspan(answer.index * size, size);
  }
  [[nodiscard]] std::string entry(const Answer& answer, Index at) const {
    return names == nullptr ? std::to_string(at) : io::name_or_index(answer.names->*names, at);
  }
};
constexpr std::array<Vector, 4> kVectors{{{"x", &Result::x, &Shape::variables, &io::Names::variables},
                                          {"y", &Result::y, &Shape::rows, &io::Names::rows},
                                          {"z", &Result::z, &Shape::variables, &io::Names::variables},
                                          {"w", &Result::w, &Shape::cone_rows, nullptr}}};

/// w is written only where some problem has cones.
std::span<const Vector> vectors_of(const Answers& answers) {
  return std::span(kVectors).first(kVectors.size() - (answers.has_cones ? 0 : 1));
}

int version_of(const Answers& answers) {
  return answers.has_cones ? io::kConicFormatVersion : io::kFormatVersion;
}

struct TraceFigure {
  const char* name;
  double TraceEntry::* value;
};
constexpr std::array<TraceFigure, 5> kTraceFigures{{{"primal_residual", &TraceEntry::primal_residual},
                                                    {"dual_residual", &TraceEntry::dual_residual},
                                                    {"duality_gap", &TraceEntry::duality_gap},
                                                    {"step", &TraceEntry::step},
                                                    {"level", &TraceEntry::level}}};

std::string json_trace(const std::vector<TraceEntry>& trace) {
  std::string text = "[";
  for (const TraceEntry& entry : trace) {
    text += fmt::format(R"({}{{"iteration": {}, "method": "{}")", text.size() > 1 ? ", " : "",
                        entry.iteration, to_string(entry.method));
    for (const TraceFigure& figure : kTraceFigures) {
      text += io::json_member(figure.name, io::json_number(entry.*figure.value));
    }
    text += '}';
  }
  return text + ']';
}

/// The members of an instance's object, without the braces.
std::string json_members(const Answers& answers, const Answer& answer) {
  const Result& result = *answer.result;
  std::string text = "\"name\": " + io::json_text(answer.name()) +
                     io::json_member("status", io::json_text(to_string(answer.status())));
  for (const Figure& figure : kFigures) {
    text += io::json_member(figure.name, io::json_number((result.*figure.values)[answer.index]));
  }
  text += io::json_member("iterations", std::to_string(result.iterations[answer.index])) +
          io::json_member("method", io::json_text(to_string(result.method[answer.index]))) +
          io::json_member("device", io::json_text(result.info.device)) +
          io::json_member("file", io::json_text(answer.names->file)) +
          io::json_member("batch", std::to_string(answer.batch));
  for (const Vector& vector : vectors_of(answers)) {
    text += io::json_member(vector.name, io::json_array(vector.of(answer)));
  }
  return &answer == answers.traced ? text + io::json_member("trace", json_trace(result.info.trace)) : text;
}

/// The names of the rows and variables, for each file that has them.
std::string json_names(const Answers& answers) {
  const auto texts = std::views::transform(io::json_text);
  std::string text;
  for (const Answer& answer : answers.instances) {
    if (answer.in_file <= 0) {
      text += fmt::format(R"({}{{"file": {}, "variable_names": [{}], "row_names": [{}]}})",
                          text.empty() ? "\n" : ",\n", io::json_text(answer.names->file),
                          fmt::join(answer.names->variables | texts, ", "),
                          fmt::join(answer.names->rows | texts, ", "));
    }
  }
  return '[' + text + "\n]";
}

void write_json(const Answers& answers, io::Output& output) {
  output.write(fmt::format(R"({{"format_version": {}, "files": {}, "results": [)", version_of(answers),
                           json_names(answers)));
  for (const Answer& answer : answers.instances) {
    output.write(&answer == answers.instances.data() ? "\n" : ",\n");
    output.write(fmt::format("{{{}}}", json_members(answers, answer)));
  }
  output.write("\n]}\n");
}

/// The CSV columns of the vectors: one for each name in any file.
struct VectorColumns {
  std::vector<std::string> headers;
  std::map<const io::Names*, std::vector<std::size_t>> places;  ///< Of a file's vectors, one after another.

  explicit VectorColumns(const Answers& answers) {
    std::map<std::pair<std::string, int>, std::size_t> known;
    for (const Vector& vector : vectors_of(answers)) {
      for (const Answer& answer : answers.instances) {
        std::map<std::string, int> repeats;  // Names in an .npz file need not differ.
        for (Index at = 0; answer.in_file <= 0 && at < std::ssize(vector.of(answer)); ++at) {
          const std::string header = vector.name + (':' + vector.entry(answer, at));
          const auto [place, added] = known.try_emplace({header, repeats[header]++}, headers.size());
          headers.resize(known.size(), header);
          places[answer.names].push_back(place->second);
        }
      }
    }
  }
};

void write_csv(const Answers& answers, io::Output& output) {
  const VectorColumns columns(answers);
  std::string line = fmt::format("name,status,{},iterations,method,format_version",
                                 fmt::join(kFigures | std::views::transform(&Figure::name), ","));
  for (const std::string& header : columns.headers) {
    line.append(",") += io::csv_text(header);
  }
  output.write(line + '\n');
  for (const Answer& answer : answers.instances) {
    const Result& result = *answer.result;
    line = fmt::format("{},{}", io::csv_text(answer.name()), to_string(answer.status()));
    for (const Figure& figure : kFigures) {
      line.append(",") += io::csv_number((result.*figure.values)[answer.index]);
    }
    line += fmt::format(",{},{},{}", result.iterations[answer.index], to_string(result.method[answer.index]),
                        version_of(answers));
    std::vector<double> cells(columns.headers.size(), kNaN);
    auto place = columns.places.at(answer.names).begin();
    for (const Vector& vector : vectors_of(answers)) {
      for (const double value : vector.of(answer)) {
        cells[*place++] = value;
      }
    }
    for (const double value : cells) {
      line.append(",") += io::csv_number(value);
    }
    output.write(line + '\n');
  }
}

/// Gathers the arrays of an .npz file, and keeps those that it had to copy.
class NpzAnswers {
 public:
  explicit NpzAnswers(const Answers& answers) : answers_(answers), archive_(version_of(answers)) {
    if (answers.batched) {
      axis_.push_back(std::ssize(answers.instances));
    }
    archive_.add("name", collect<std::string>([](const Answer& answer) { return answer.name(); }), axis_);
    statuses_ = collect<Status>([](const Answer& answer) { return answer.status(); });
    archive_.add("status", statuses_, axis_);
    add_counts("iterations", [](const Answer& answer) { return answer.result->iterations[answer.index]; });
    add_counts("method",
               [](const Answer& answer) { return static_cast<int>(answer.result->method[answer.index]); });
    add_counts("variables", [](const Answer& answer) { return answer.result->shape.variables; });
    add_counts("rows", [](const Answer& answer) { return answer.result->shape.rows; });
    if (answers.has_cones) {
      add_counts("cone_rows", [](const Answer& answer) { return answer.result->shape.cone_rows; });
    }
    for (const Figure& figure : kFigures) {
      numbers_.push_back(collect<double>(
          [&](const Answer& answer) { return (answer.result->*figure.values)[answer.index]; }));
      archive_.add(figure.name, numbers_.back(), axis_);
    }
    for (const Vector& vector : vectors_of(answers)) {
      add_vector(vector);
    }
    add_names("variable_names", &io::Names::variables);
    add_names("row_names", &io::Names::rows);
    if (answers.traced != nullptr) {
      add_trace(answers.traced->result->info.trace);
    }
  }

  void write(io::Output& output) const { archive_.write(output); }

 private:
  template <class Item>
  [[nodiscard]] std::vector<Item> collect(const std::function<Item(const Answer&)>& item) const {
    std::vector<Item> items(answers_.instances.size());
    std::ranges::transform(answers_.instances, items.begin(), item);
    return items;
  }

  void add_counts(const std::string& key, const std::function<std::int32_t(const Answer&)>& count) {
    archive_.add(key, counts_.emplace_back(collect(count)), axis_);
  }

  /// Shorter instances are padded with NaN. A single batch is not copied.
  void add_vector(const Vector& vector) {
    Index width = 0;
    for (const Group& group : answers_.groups) {
      width = std::max(width, group.result.shape.*vector.length);
    }
    io::Extents shape = axis_;
    shape.push_back(width);
    if (answers_.groups.size() == 1) {
      archive_.add(vector.name, answers_.groups[0].result.*vector.values, shape);
      return;
    }
    std::vector<double>& padded = numbers_.emplace_back(answers_.instances.size() * width, kNaN);
    for (std::size_t at = 0; at < answers_.instances.size(); ++at) {
      std::ranges::copy(vector.of(answers_.instances[at]), padded.data() + (at * width));
    }
    archive_.add(vector.name, padded, shape);
  }

  /// Only where all the files agree on them.
  void add_names(const std::string& key, std::vector<std::string> io::Names::* list) {
    if (answers_.instances.empty()) {
      return;
    }
    const std::vector<std::string>& names = answers_.instances[0].names->*list;
    const auto agrees = [&](const Answer& answer) {
      return answer.in_file > 0 || answer.names->*list == names;
    };
    if (!names.empty() && std::ranges::all_of(answers_.instances, agrees)) {
      archive_.add(key, names, {std::ssize(names)});
    }
  }

  void add_trace(const std::vector<TraceEntry>& trace) {
    for (const TraceFigure& figure : kTraceFigures) {
      std::vector<double>& values = numbers_.emplace_back(trace.size());
      std::ranges::transform(trace, values.begin(), figure.value);
      archive_.add(std::string("trace_") + figure.name, values, {std::ssize(trace)});
    }
  }

  const Answers& answers_;
  io::Extents axis_;
  io::NpzWriter archive_;
  std::vector<Status> statuses_;
  std::deque<std::vector<double>> numbers_;
  std::deque<std::vector<std::int32_t>> counts_;
};

}  // namespace

void write_json_lines(const Answers& answers, io::Output& output) {
  for (const Answer& answer : answers.instances) {
    output.write(
        fmt::format("{{{}, \"format_version\": {}}}\n", json_members(answers, answer), version_of(answers)));
  }
}

void write_answers(const Answers& answers, io::Format format, io::Output& output) {
  switch (format) {
    case io::Format::npz:
      return NpzAnswers(answers).write(output);
    case io::Format::csv:
      return write_csv(answers, output);
    case io::Format::json:
      return write_json(answers, output);
  }
}

}  // namespace proxflock::cli
