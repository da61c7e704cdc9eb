// Writing to standard output and to files, with every failure reported, and the text of CSV and JSON values.
#pragma once

#include <cstdint>
#include <cstdio>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>

#include "proxflock/views.hpp"

namespace proxflock::io {

/// The version of every format that the project writes, where there are no cones.
inline constexpr int kFormatVersion = 1;
/// That of problems and answers with cones, which an older reader must refuse.
inline constexpr int kConicFormatVersion = 2;

/// A write failed, as on a full disk or a closed pipe.
class OutputError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

enum class Format : std::uint8_t { npz, csv, json };

/// The format that a path's extension names. Throws FileError for any other.
[[nodiscard]] Format format_of(const std::string& path);

/// A file appears whole, at `commit`, or not at all: until then the bytes go to a temporary file beside it.
/// Open it before the work, so that a bad path is found at once. Devices and pipes are written directly.
class Output {
 public:
  /// Standard output.
  Output() = default;
  explicit Output(const std::string& path);
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;
  ~Output();

  void write(std::string_view bytes);
  void commit();
  /// As `fseek` and `ftell`.
  void seek(Index offset, int origin);
  [[nodiscard]] Index position() const;
  [[nodiscard]] const std::string& name() const { return name_; }

  /// Removes the temporary files of all outputs. Safe in a signal handler.
  static void discard_all();

 private:
  void check(bool done) const;
  void open_temporary();

  std::FILE* file_ = stdout;
  std::string name_ = "standard output";
  std::string target_;
  std::string temporary_;
};

/// A CSV cell that a spreadsheet reads as this text, never as a formula.
[[nodiscard]] std::string csv_text(std::string_view text);
/// Empty for NaN.
[[nodiscard]] std::string csv_number(double value);
[[nodiscard]] std::string json_text(std::string_view text);
/// `null` for NaN and infinity, which JSON lacks.
[[nodiscard]] std::string json_number(double value);
[[nodiscard]] std::string json_array(std::span<const double> values);
/// `, "key": value`, to continue an object.
[[nodiscard]] std::string json_member(std::string_view key, const std::string& value);

}  // namespace proxflock::io
