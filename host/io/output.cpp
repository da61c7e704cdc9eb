#include "host/io/output.hpp"

#include <fmt/ranges.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <cmath>
#include <cstring>
#include <filesystem>
#include <ranges>
#include <utility>

#include "host/io/input.hpp"
#include "host/io/text.hpp"

namespace proxflock::io {
namespace {

/// The temporary files that a signal handler must remove. A command has two outputs at most.
std::array<std::atomic<const char*>, 8> pending{};

void replace_pending(const char* from, const char* to) {
  for (auto& slot : pending) {
    if (const char* expected = from; slot.compare_exchange_strong(expected, to)) {
      return;
    }
  }
}

/// The file that `path` stands for, so that a link is written through and not replaced.
std::filesystem::path follow_links(std::filesystem::path path) {
  constexpr int kMaxLinks = 40;
  std::error_code ignored;
  for (int links = 0; links < kMaxLinks && std::filesystem::is_symlink(path, ignored); ++links) {
    path = path.parent_path() / std::filesystem::read_symlink(path);
  }
  return path;
}

}  // namespace

Format format_of(const std::string& path) {
  const std::string ending = extension(path);
  if (ending != ".npz" && ending != ".csv" && ending != ".json") {
    fail(path, 0, "expected an output file that ends in .npz, .csv or .json");
  }
  if (ending == ".npz") {
    return Format::npz;
  }
  return ending == ".csv" ? Format::csv : Format::json;
}

Output::Output(const std::string& path) : name_(path) {
  struct stat existing{};
  const bool exists = stat(path.c_str(), &existing) == 0;
  if (exists && !S_ISREG(existing.st_mode)) {
    file_ = std::fopen(path.c_str(), "wb");
    check(file_ != nullptr);
    return;
  }
  check(exists ? access(path.c_str(), W_OK) == 0 : errno == ENOENT);
  target_ = follow_links(path);
  open_temporary();
  if (exists) {
    fchmod(fileno(file_), existing.st_mode & ACCESSPERMS);
  }
}

void Output::open_temporary() {
  const std::filesystem::path folder = std::filesystem::path(target_).parent_path();
  file_ = nullptr;
  for (int attempt = 0; file_ == nullptr; ++attempt) {
    temporary_ = folder / fmt::format(".proxflock-{}-{}.tmp", getpid(), attempt);
    file_ = std::fopen(temporary_.c_str(), "wbx");
    check(file_ != nullptr || errno == EEXIST);
  }
  replace_pending(nullptr, temporary_.c_str());
}

Output::~Output() {
  if (file_ != nullptr && file_ != stdout) {
    std::fclose(file_);
  }
  if (!temporary_.empty()) {
    unlink(temporary_.c_str());
    replace_pending(temporary_.c_str(), nullptr);
  }
}

void Output::check(bool done) const {
  if (!done) {
    const std::string reason = std::strerror(errno);
    throw OutputError(located(name_, 0, "could not write: " + reason));
  }
}

void Output::write(std::string_view bytes) {
  check(std::fwrite(bytes.data(), 1, bytes.size(), file_) == bytes.size());
}

void Output::seek(Index offset, int origin) { check(fseeko(file_, offset, origin) == 0); }

Index Output::position() const {
  const Index offset = ftello(file_);
  check(offset >= 0);
  return offset;
}

void Output::commit() {
  check(std::fflush(file_) == 0);
  if (temporary_.empty()) {
    return;
  }
  check(fsync(fileno(file_)) == 0);
  check(std::fclose(std::exchange(file_, nullptr)) == 0);
  check(std::rename(temporary_.c_str(), target_.c_str()) == 0);
  replace_pending(temporary_.c_str(), nullptr);
  temporary_.clear();
}

void Output::discard_all() {
  for (const auto& slot : pending) {
    if (const char* const path = slot.load()) {
      unlink(path);
    }
  }
}

std::string csv_text(std::string_view text) {
  const std::size_t first = text.find_first_not_of(" \t\r\n");
  const bool formula = first != std::string_view::npos &&
                       std::string_view("=+-@").find(text[first]) != std::string_view::npos &&
                       !std::isfinite(parse_number(text).value_or(NAN));
  std::string cell = (formula ? "'" : "") + to_utf8(text);
  if (cell.find_first_of("\",;\t\r\n") == std::string::npos) {
    return cell;
  }
  std::string quoted = "\"";
  for (const char letter : cell) {
    quoted.append(letter == '"' ? 2 : 1, letter);
  }
  return quoted + '"';
}

std::string csv_number(double value) { return std::isnan(value) ? "" : format_number(value); }

std::string json_text(std::string_view text) {
  std::string quoted = "\"";
  for (const char letter : to_utf8(text)) {
    if (const auto code = static_cast<unsigned char>(letter); code < ' ') {
      quoted += fmt::format("\\u{:04x}", code);
    } else {
      quoted.append(letter == '"' || letter == '\\' ? 1 : 0, '\\') += letter;
    }
  }
  return quoted + '"';
}

std::string json_number(double value) { return std::isfinite(value) ? format_number(value) : "null"; }

std::string json_member(std::string_view key, const std::string& value) {
  return ", " + json_text(key) + ": " + value;
}

std::string json_array(std::span<const double> values) {
  return fmt::format("[{}]", fmt::join(values | std::views::transform(json_number), ", "));
}

}  // namespace proxflock::io
