// Splitting delimited text into records and cells. libcsv does not fit: text after a closing quote, as in
// `"x" position,3`, or a quote in a comment line makes it fail or swallow the lines that follow.
#pragma once

#include <algorithm>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "host/io/text.hpp"

namespace proxflock::io {

/// A place in UTF-8 text. Copy it to read the same records again. As a delimiter, several spaces are one.
class Records {
 public:
  Records(std::string_view text, char delimiter) : rest_(text), delimiter_(delimiter) {}

  /// Moves to the next record that is neither empty, a rule nor a comment, and returns false at the end.
  bool next() {
    for (std::string_view above; !rest_.empty();) {
      line_ = next_line_;
      cells_.clear();
      std::string_view line = take();
      comment_ = std::exchange(above, line.starts_with("# ") ? line.substr(1) : "");
      if (!above.empty() || line == "#" || line.starts_with("```") || is_rule(line)) {
        continue;
      }
      line = delimiter_ == ' ' ? trim(line) : line;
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
  /// The comment on the line above the record, without its mark.
  [[nodiscard]] std::string_view comment() const { return comment_; }
  /// Whether the text ended inside quotes.
  [[nodiscard]] bool unclosed() const { return unclosed_; }

 private:
  /// As below the header of a table in Markdown.
  static bool is_rule(std::string_view line) {
    return line.find_first_not_of("-|:+ ") == std::string_view::npos &&
           line.find("---") != std::string_view::npos;
  }

  std::string_view take() {
    ++next_line_;
    return take_line(rest_);
  }

  /// Returns whether another cell follows.
  bool read_cell(std::string_view& line) {
    std::string cell;
    line.remove_prefix(std::min(line.find_first_not_of(' '), line.size()));
    if (line.starts_with('"')) {
      line.remove_prefix(1);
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
  std::string_view comment_;
  char delimiter_;
  std::vector<std::string> cells_;
  Index line_ = 0;
  Index next_line_ = 1;
  bool delimited_ = false;
  bool unclosed_ = false;
};

}  // namespace proxflock::io
