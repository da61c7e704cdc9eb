#include <algorithm>
#include <cmath>

#include "tests/fuzz/invariants.hpp"

extern "C" int LLVMFuzzerTestOneInput(const char* data, std::size_t size) {
  using namespace proxflock;
  try {
    const StoredBatch batch = store(parse_mps({data, size}, "input", fuzz::check_message));
    fuzz::check_batch(batch);
    for (const StoredField& field : kStoredFields) {
      fuzz::require(
          std::ranges::none_of((batch.*field.array).values, [](double value) { return std::isnan(value); }));
    }
  } catch (const FileError& error) {
    fuzz::check_message(error.what());
  }
  return 0;
}
