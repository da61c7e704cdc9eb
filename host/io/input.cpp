#include "host/io/input.hpp"

#include <unistd.h>
#include <zlib.h>

#include <cerrno>
#include <cstring>
#include <filesystem>
#include <memory>

#include "host/io/table.hpp"
#include "host/io/text.hpp"

namespace proxflock::io {

void check_readable(const std::string& path) {
  if (access(path.c_str(), R_OK) != 0) {
    fail(path, 0, std::strerror(errno));
  }
  if (std::filesystem::is_directory(path)) {
    fail(path, 0, "this is a folder; name the files in it");
  }
}

std::string read_file(const std::string& path, Index max_line_bytes) {
  check_readable(path);
  const std::unique_ptr<gzFile_s, decltype(&gzclose)> file(gzopen(path.c_str(), "rb"), gzclose);
  if (!file) {
    fail(path, 0, std::strerror(errno));
  }
  const auto reader = [&](std::span<char> buffer) {
    const int size = gzread(file.get(), buffer.data(), static_cast<unsigned>(buffer.size()));
    int code = Z_OK;
    gzerror(file.get(), &code);
    if (code != Z_OK) {
      fail(path, 0, code == Z_ERRNO ? std::strerror(errno) : "the gzip data is damaged or cut short");
    }
    return static_cast<std::size_t>(size);
  };
  return read_text(reader, path, max_line_bytes);
}

Table read_table(const std::string& path, const TableOptions& options) {
  return parse_table(read_file(path), path, options);
}

std::string extension(const std::string& path) {
  return lower_case(std::filesystem::path(path).extension().string());
}

}  // namespace proxflock::io
