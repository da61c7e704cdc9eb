#include "host/cli/console.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <csignal>
#include <cstdio>

#include "host/io/output.hpp"
#include "host/io/text.hpp"

namespace proxflock::cli {
namespace {

/// What takes the bar off the screen, while it is on.
std::atomic<const char*> bar_eraser{nullptr};

void end_on_signal(int number) {
  io::Output::discard_all();
  ProgressBar::clear();
  // Dying of the signal, not exiting, tells a calling shell to stop its loop too.
  std::signal(number, SIG_DFL);
  std::raise(number);
}

std::size_t width_of(const std::string& text) {
  return std::ranges::count_if(text, [](unsigned char byte) { return (byte & 0xC0U) != 0x80; });
}

}  // namespace

void print_error(const std::string& message) {
  ProgressBar::clear();
  std::fprintf(stderr, "proxflock: %s\n", message.c_str());
}

void print_warning(const std::string& message) { print_error("warning: " + message); }

void reserve_standard_streams() {
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (fcntl(stream, F_GETFD) == -1) {
      open("/dev/null", stream == STDIN_FILENO ? O_WRONLY : O_RDONLY);  // It gets the lowest free number.
    }
  }
}

void install_signal_handlers() {
  for (const int number : {SIGINT, SIGTERM, SIGHUP}) {
    if (std::signal(number, end_on_signal) == SIG_IGN) {  // As under nohup.
      std::signal(number, SIG_IGN);
    }
  }
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
}

ProgressBar::ProgressBar() : enabled_(isatty(STDERR_FILENO) != 0) {}

std::vector<Argument> ProgressBar::arguments() {
  return {flag("--progress", "Show the progress bar, even off a terminal", enabled_),
          {"--no-progress", "", "Show no progress bar", [this](const std::string&) { enabled_ = false; }}};
}

std::function<void(Index, Index)> ProgressBar::callback() {
  if (!enabled_) {
    return {};
  }
  began_ = std::chrono::steady_clock::now();
  return [this](Index finished, Index total) { draw(finished, total); };
}

void ProgressBar::draw(Index finished, Index total) const {
  constexpr Index kWidth = 30;
  const Index filled = total > 0 ? std::min(finished, total) * kWidth / total : kWidth;
  const std::chrono::duration<double> spent = std::chrono::steady_clock::now() - began_;
  bar_eraser = isatty(STDERR_FILENO) != 0 ? "\r\033[K" : "\n";
  const std::string bar = fmt::format("\r[{:.<{}}] {}/{}  {:.1f} s", std::string(filled, '#'), kWidth,
                                      finished, total, spent.count());
  std::fputs(bar.c_str(), stderr);
}

void ProgressBar::clear() {
  if (const char* const eraser = bar_eraser.exchange(nullptr)) {
    [[maybe_unused]] const auto written = write(STDERR_FILENO, eraser, std::string_view(eraser).size());
  }
}

std::string rounded(double value, int digits) {
  return std::isnan(value) ? "-" : fmt::format("{:.{}g}", value + 0.0, digits);
}

std::string format_seconds(double seconds) {
  constexpr double kRoundsToOne = 0.9995;
  if (seconds >= kRoundsToOne) {
    return (seconds < 100 ? rounded(seconds) : format_rate(seconds)) + " s";
  }
  return seconds * 1e3 >= kRoundsToOne ? rounded(seconds * 1e3) + " ms" : rounded(seconds * 1e6) + " us";
}

std::string format_rate(double rate) {
  if (rate < 100 || !std::isfinite(rate)) {
    return rounded(rate);
  }
  const double unit = std::pow(10, std::floor(std::log10(rate)) - 2);
  return fmt::to_string(fmt::group_digits(std::llround(std::round(rate / unit) * unit)));
}

std::string counted(Index count, const std::string& noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string format_device(const Info& info) {
  return fmt::format("{}{}, {} KKT{}", info.device,
                     info.instruction_set.empty() ? "" : " (" + info.instruction_set + ")", info.kkt,
                     info.device_reason.empty() ? "" : "; " + info.device_reason);
}

std::string format_statuses(const std::map<Status, Index>& counts, double worst_residual) {
  std::string text;
  for (const auto& [status, count] : counts) {
    text += fmt::format("{}{} {}", text.empty() ? "" : ", ", count, to_string(status));
  }
  return std::isnan(worst_residual) ? text : text + "; worst residual " + rounded(worst_residual, 2);
}

std::string format_table(const std::vector<std::vector<std::string>>& rows, std::size_t text_columns) {
  std::vector<std::size_t> widths;
  for (const auto& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (std::size_t column = 0; column < row.size(); ++column) {
      widths[column] = std::max(widths[column], width_of(io::printable(row[column])));
    }
  }
  std::string table;
  for (const auto& row : rows) {
    for (std::size_t column = 0; column < row.size(); ++column) {
      const std::string cell = io::printable(row[column]);
      const std::string padding(widths[column] - width_of(cell), ' ');
      table.append(column > 0 ? "  " : "").append(column < text_columns ? cell + padding : padding + cell);
    }
    table.resize(table.find_last_not_of(' ') + 1);
    table += '\n';
  }
  return table;
}

}  // namespace proxflock::cli
