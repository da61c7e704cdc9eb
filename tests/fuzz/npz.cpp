// The arrays of an .npz file, and their meaning. The zip around them is libzip's, and its checksums would
// stop every mutation, so an input is a list of "KEY=<.npy bytes>" with "@@" between.
#include <algorithm>

#include "host/io/model.hpp"
#include "tests/fuzz/invariants.hpp"

namespace {

using namespace proxflock;

/// A few bytes can state a valid model too large to check quickly.
constexpr double kLargest = 1e4;

bool is_small(const std::string& key, const io::NpyArray& array) {
  const auto small = [](auto size) {
    return !(static_cast<double>(size) > kLargest && size <= kMaxFileDimension);
  };
  return std::ranges::all_of(array.shape, small) &&
         (!key.ends_with("_shape") || std::ranges::all_of(array.numbers, small));
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  try {
    io::Arrays arrays;
    for (std::string_view rest(data, size); !rest.empty();) {
      std::string_view entry = rest.substr(0, rest.find("@@"));
      rest.remove_prefix(std::min(rest.size(), entry.size() + 2));
      const std::string key(entry.substr(0, entry.find('=')));
      entry.remove_prefix(std::min(entry.size(), key.size() + 1));
      const auto reader = [&](std::span<char> buffer) {
        const std::size_t copied = entry.copy(buffer.data(), buffer.size());
        entry.remove_prefix(copied);
        return copied;
      };
      arrays[key] = io::parse_npy(reader, std::ssize(entry), "input");
      if (!is_small(key, arrays[key])) {
        return 0;
      }
    }
    fuzz::check_batch(io::model_of_arrays(std::move(arrays), "input").batch);
  } catch (const FileError& error) {
    fuzz::check_message(error.what());
  }
  return 0;
}
