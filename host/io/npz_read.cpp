#include <zip.h>

#include <filesystem>
#include <memory>

#include "host/io/input.hpp"
#include "host/io/message.hpp"
#include "host/io/npz.hpp"

namespace proxflock::io {
namespace {

using Archive = std::unique_ptr<zip_t, decltype(&zip_discard)>;

/// Deflate packs no better than this, so an entry that claims more is damaged.
constexpr zip_uint64_t kBestRatio = 1032;

Archive open_archive(const std::string& path) {
  check_readable(path);
  int code = 0;
  Archive archive(zip_open(path.c_str(), ZIP_RDONLY, &code), zip_discard);
  if (!archive) {
    zip_error_t error;
    zip_error_init_with_code(&error, code);
    const std::string reason = zip_error_strerror(&error);
    zip_error_fini(&error);
    fail(path, 0, "this is not an .npz archive as numpy.savez writes it, or it is cut short ({})", reason);
  }
  return archive;
}

NpyArray read_entry(zip_t* archive, const zip_stat_t& entry, const std::string& path,
                    const std::string& key) {
  const std::string where = path + ": " + key;
  if (entry.comp_method != ZIP_CM_STORE && entry.comp_method != ZIP_CM_DEFLATE) {
    fail(where, 0, "the compression is not NumPy's; use numpy.savez or numpy.savez_compressed");
  }
  if (entry.size / kBestRatio > std::filesystem::file_size(path)) {
    fail(where, 0, "the archive is damaged: it is too small for {} bytes", entry.size);
  }
  const std::unique_ptr<zip_file_t, decltype(&zip_fclose)> file(zip_fopen_index(archive, entry.index, 0),
                                                                zip_fclose);
  if (!file) {
    fail(where, 0, zip_strerror(archive));
  }
  const ChunkReader reader = [&](std::span<char> buffer) {
    const zip_int64_t size = zip_fread(file.get(), buffer.data(), buffer.size());
    if (size < 0) {
      fail(where, 0, "the archive is damaged: {}", zip_file_strerror(file.get()));
    }
    return static_cast<std::size_t>(size);
  };
  NpyArray array = parse_npy(reader, static_cast<Index>(entry.size), where);
  // The checksum is tested only by a read that meets the end.
  if (char extra = 0; reader({&extra, 1}) != 0) {
    fail(where, 0, "the archive is damaged: the array is longer than it says");
  }
  return array;
}

void check_version(const NpyArray& version, const std::string& path) {
  if (version.numbers.size() != 1 ||
      (version.numbers[0] != kFormatVersion && version.numbers[0] != kConicFormatVersion)) {
    fail(path, 0, "format_version: this version of proxflock reads {} and {}, got {}", kFormatVersion,
         kConicFormatVersion,
         version.numbers.size() == 1 ? format_number(version.numbers[0]) : "no single number");
  }
}

}  // namespace

bool npz_has(const std::string& path, const std::string& key) {
  const Archive archive = open_archive(path);
  return zip_name_locate(archive.get(), (key + ".npy").c_str(), 0) >= 0 ||
         zip_name_locate(archive.get(), key.c_str(), 0) >= 0;
}

Arrays read_npz(const std::string& path, const std::function<bool(const std::string& key)>& wanted) {
  const Archive archive = open_archive(path);
  zip_stat_t entry;
  if (zip_stat(archive.get(), "format_version.npy", 0, &entry) == 0) {
    check_version(read_entry(archive.get(), entry, path, "format_version"), path);
  }
  Arrays arrays;
  for (zip_int64_t at = 0; at < zip_get_num_entries(archive.get(), 0); ++at) {
    if (zip_stat_index(archive.get(), at, 0, &entry) != 0) {
      fail(path, 0, zip_strerror(archive.get()));
    }
    std::string key = entry.name;
    key.resize(key.size() - (key.ends_with(".npy") ? 4 : 0));
    if (key != "format_version" && wanted(key) &&
        !arrays.emplace(key, read_entry(archive.get(), entry, path, key)).second) {
      fail(path, 0, "the archive holds {} twice", quote(key));
    }
  }
  return arrays;
}

}  // namespace proxflock::io
