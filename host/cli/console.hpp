// What a person sees: messages, the progress bar, and aligned tables.
#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "host/cli/command.hpp"

namespace proxflock::cli {

/// These print one line on standard error.
void print_error(const std::string& message);
void print_warning(const std::string& message);

/// Fills the place of a standard stream that is closed, which the next file opened would take. Using the
/// stream still fails.
void reserve_standard_streams();

/// Ctrl-C and other requests to end remove unfinished files first; a closed pipe or a file-size limit
/// becomes a failed write.
void install_signal_handlers();

/// A bar on standard error, by default where that is a terminal.
class ProgressBar {
 public:
  ProgressBar();

  /// --progress and --no-progress.
  [[nodiscard]] std::vector<Argument> arguments();
  /// For `Options::progress`. Empty where the bar is off.
  [[nodiscard]] std::function<void(Index finished, Index total)> callback();
  /// Takes the bar off the screen.
  static void clear();

 private:
  void draw(Index finished, Index total) const;

  bool enabled_;
  std::chrono::steady_clock::time_point began_{};
};

/// To `digits` significant digits; "-" for NaN.
[[nodiscard]] std::string rounded(double value, int digits = 3);
/// As "12.3 ms".
[[nodiscard]] std::string format_seconds(double seconds);
/// As "1,230,000": three significant digits.
[[nodiscard]] std::string format_rate(double rate);
/// As "1 row" and "2 rows".
[[nodiscard]] std::string counted(Index count, const std::string& noun);
/// As "cpu (avx2), sparse KKT", and why that device was chosen.
[[nodiscard]] std::string format_device(const Info& info);
/// As "7 solved, 1 infeasible; worst residual 2e-09". A residual of NaN is left out.
[[nodiscard]] std::string format_statuses(const std::map<Status, Index>& counts, double worst_residual);
/// Lines of columns, of which the first `text_columns` are aligned left and the others right.
[[nodiscard]] std::string format_table(const std::vector<std::vector<std::string>>& rows,
                                       std::size_t text_columns);

}  // namespace proxflock::cli
