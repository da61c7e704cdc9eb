#include <zip.h>

#include <algorithm>
#include <array>
#include <bit>
#include <exception>
#include <memory>

#include "host/io/npz.hpp"
#include "host/io/text.hpp"

namespace proxflock::io {
namespace {

/// Lets libzip write an archive to an Output.
struct Sink {
  Output* output;
  std::exception_ptr failure{};

  zip_int64_t run(void* data, zip_uint64_t size, zip_source_cmd_t command) const {
    switch (command) {
      case ZIP_SOURCE_SUPPORTS:
        return ZIP_SOURCE_SUPPORTS_WRITABLE;
      case ZIP_SOURCE_WRITE:
        output->write({static_cast<const char*>(data), size});
        return static_cast<zip_int64_t>(size);
      case ZIP_SOURCE_SEEK_WRITE: {
        const auto* const seek = static_cast<const zip_source_args_seek_t*>(data);
        output->seek(seek->offset, seek->whence);
        return 0;
      }
      case ZIP_SOURCE_TELL_WRITE:
        return output->position();
      case ZIP_SOURCE_ERROR:
        std::ranges::copy(std::array{ZIP_ER_WRITE, 0}, static_cast<int*>(data));
        return 2 * sizeof(int);
      default:  // The archive starts empty, and the Output's owner commits or discards it.
        return 0;
    }
  }

  static zip_int64_t callback(void* state, void* data, zip_uint64_t size, zip_source_cmd_t command) {
    auto* const sink = static_cast<Sink*>(state);
    try {
      return sink->run(data, size, command);
    } catch (...) {
      sink->failure = std::current_exception();
      return -1;
    }
  }
};

zip_buffer_fragment_t fragment(std::span<const std::byte> bytes) {
  // libzip only reads a fragment that it does not own.
  return {const_cast<zip_uint8_t*>(reinterpret_cast<const zip_uint8_t*>(bytes.data())), bytes.size()};
}

}  // namespace

NpzWriter::NpzWriter(int version) {
  std::string bytes = npy_header("i4", {});
  const auto value = std::bit_cast<std::array<char, sizeof(std::int32_t)>>(version);
  entries_.push_back({"format_version.npy", bytes.append(value.data(), value.size()), {}});
}

void NpzWriter::add(const std::string& key, std::span<const double> values, const Extents& shape) {
  entries_.push_back({key + ".npy", npy_header("f8", shape), std::as_bytes(values)});
}

void NpzWriter::add(const std::string& key, std::span<const std::int32_t> values, const Extents& shape) {
  entries_.push_back({key + ".npy", npy_header("i4", shape), std::as_bytes(values)});
}

void NpzWriter::add(const std::string& key, std::span<const Status> values, const Extents& shape) {
  entries_.push_back({key + ".npy", npy_header("i1", shape), std::as_bytes(values)});
}

void NpzWriter::add(const std::string& key, std::span<const std::string> values, const Extents& shape) {
  std::size_t width = 1;
  for (const std::string& text : values) {
    width = std::max(width, to_utf32(text).size() / sizeof(char32_t));
  }
  std::string bytes = npy_header('U' + std::to_string(width), shape);
  for (const std::string& text : values) {
    std::string codes = to_utf32(text);
    codes.resize(width * sizeof(char32_t));
    bytes += codes;
  }
  entries_.push_back({key + ".npy", std::move(bytes), {}});
}

void NpzWriter::write(Output& output) const {
  Sink sink{&output};
  zip_source_t* const target = zip_source_function_create(Sink::callback, &sink, nullptr);
  std::unique_ptr<zip_t, decltype(&zip_discard)> archive(
      zip_open_from_source(target, ZIP_CREATE | ZIP_TRUNCATE, nullptr), zip_discard);
  if (!archive) {
    zip_source_free(target);
    throw OutputError(located(output.name(), 0, "could not start the archive"));
  }
  const auto check = [&](bool done) {
    if (sink.failure) {
      std::rethrow_exception(sink.failure);
    }
    if (!done) {
      throw OutputError(located(output.name(), 0, zip_strerror(archive.get())));
    }
  };
  for (const Entry& entry : entries_) {
    const std::array pieces{fragment(std::as_bytes(std::span(entry.start))), fragment(entry.rest)};
    zip_source_t* const source =
        zip_source_buffer_fragment(archive.get(), pieces.data(), entry.rest.empty() ? 1 : 2, 0);
    const zip_int64_t index = zip_file_add(archive.get(), entry.file.c_str(), source, 0);
    if (index < 0) {
      zip_source_free(source);
    }
    // Solutions hardly compress, and deflating them would take longer than finding them.
    check(index >= 0 && zip_set_file_compression(archive.get(), index, ZIP_CM_STORE, 0) == 0);
  }
  zip_t* const open = archive.release();
  if (zip_close(open) != 0) {
    archive.reset(open);
  }
  check(!archive);
}

}  // namespace proxflock::io
