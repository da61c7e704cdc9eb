// Splitting delimited text into records and cells. libcsv does not fit: text after a closing quote, as in
// `"x" position,3`, or a quote in a comment line makes it fail or swallow the lines that follow.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "host/io/text.hpp"

namespace proxflock::io {

/// A place in UTF-8 text. Copy it to read the same records again.
class Records {
 public:
  Records(std::string_view text, char delimiter) : rest_(text), delimiter_(delimiter) {}

  /// Moves to the next record that is neither empty nor a comment, and returns false at the end.
  bool next() {
    while (!rest_.empty()) {
      line_ = next_line_;
      cells_.clear();
      std::string_view line = take();
      if (line.starts_with("# ") || line == "#" || line.starts_with("```")) {
        continue;
      }
      while (read_cell(line)) {
      }
      delimited_ = cells_.size() > 1;
      while (!cells_.empty() && cells_.back().empty()) {
        cells_.pop_back();
      }
      if (!cells_.empty()) {
        return true;
      }
    }
    return false;
  }

  /// Trimmed and unquoted, without the empty ones at the end.
  [[nodiscard]] const std::vector<std::string>& cells() const { return cells_; }
  /// Where the record starts.
  [[nodiscard]] Index line() const { return line_; }
  [[nodiscard]] char delimiter() const { return delimiter_; }
  /// Whether the record holds a delimiter.
  [[nodiscard]] bool delimited() const { return delimited_; }
  /// Whether the text ended inside quotes.
  [[nodiscard]] bool unclosed() const { return unclosed_; }

 private:
  std::string_view take() {
    ++next_line_;
    return take_line(rest_);
  }

  /// Returns whether another cell follows.
  bool read_cell(std::string_view& line) {
    std::string cell;
    if (const std::size_t first = line.find_first_not_of(' '); first < line.size() && line[first] == '"') {
      line.remove_prefix(first + 1);
      cell = read_quoted(line);
    }
    const std::size_t end = line.find(delimiter_);
    cells_.emplace_back(trim(cell.append(line.substr(0, end))));
    line.remove_prefix(end == std::string_view::npos ? line.size() : end + 1);
    return end != std::string_view::npos;
  }

  /// Reads up to the closing quote, which may be on a later line.
  std::string read_quoted(std::string_view& line) {
    std::string cell;
    while (true) {
      const std::size_t end = line.find('"');
      cell.append(line.substr(0, end));
      if (end == std::string_view::npos) {
        unclosed_ = rest_.empty();
        line = take();
        if (unclosed_) {
          return cell;
        }
        cell += '\n';
        continue;
      }
      line.remove_prefix(end + 1);
      if (!line.starts_with('"')) {
        return cell;
      }
      line.remove_prefix(1);
      cell += '"';
    }
  }

  std::string_view rest_;
  char delimiter_;
  std::vector<std::string> cells_;
  Index line_ = 0;
  Index next_line_ = 1;
  bool delimited_ = false;
  bool unclosed_ = false;
};

}  // namespace proxflock::io
