// What `proxflock mpc` found, and the forms that it is written in.
#pragma once

#include <optional>
#include <string>

#include "host/io/mpc_model.hpp"
#include "host/io/output.hpp"

namespace proxflock::cli {

struct MpcReport {
  const io::MpcModel& model;
  mpc::Dimensions dimensions{};
  mpc::Form form{};
  /// For a robust step it holds the prediction over the horizon: x, u, status and cost alone.
  mpc::Run run{};
  std::optional<mpc::Plan> plan{};
  double seconds = 0;

  [[nodiscard]] std::string name(Index scenario) const;
  /// That of the scenario's first step that was not solved, if there is one.
  [[nodiscard]] Status status(Index scenario) const;
};

void write_summary(const MpcReport& report, io::Output& output);
void write_json_lines(const MpcReport& report, io::Output& output);
void write_report(const MpcReport& report, io::Format format, io::Output& output);

}  // namespace proxflock::cli
