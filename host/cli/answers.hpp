// The answers of `proxflock solve`, and the forms that they are written in.
#pragma once

#include <algorithm>
#include <span>
#include <string>
#include <vector>

#include "host/io/model.hpp"
#include "host/io/output.hpp"

namespace proxflock::cli {

/// One instance.
struct Answer {
  const io::Names* names;
  const Result* result;
  Index index;    ///< In `result`.
  Index in_file;  ///< Its place on its file's batch axis, or kShared where there is none.
  Index batch;    ///< Which of the batches that were solved holds it.
  std::span<const std::int32_t> cones{};

  [[nodiscard]] std::string name() const {
    return names->instance(std::max<Index>(in_file, 0), in_file != kShared);
  }
  [[nodiscard]] Status status() const { return result->status[index]; }
  /// Solved, or where a feasible point was asked for, found.
  [[nodiscard]] bool succeeded() const { return status() == Status::solved || status() == Status::feasible; }
};

struct Answers {
  std::span<const Group> groups;
  std::vector<Answer> instances;  ///< In the order of the input.
  bool batched = false;           ///< There are several files, or a batch axis.
  bool has_cones = false;         ///< Some problem has.
  const Answer* traced = nullptr;
};

void write_summary(const Answers& answers, io::Output& output);
void write_json_lines(const Answers& answers, io::Output& output);
void write_answers(const Answers& answers, io::Format format, io::Output& output);

}  // namespace proxflock::cli
