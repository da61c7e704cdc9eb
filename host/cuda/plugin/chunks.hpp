// How a batch is cut up for the device.
#pragma once

#include <algorithm>
#include <cstdint>

namespace proxflock::cuda {

struct Chunk {
  std::int64_t first;  ///< Its first instance in the batch.
  int count;
  std::int64_t place;  ///< Its first instance in a device copy of a host array.
};

struct Chunks {
  std::int64_t instances = 0;
  int size = 0;
  /// The device holds the whole batch, from solve to solve. Otherwise it holds two chunks: one is worked on
  /// while the other is copied.
  bool resident = true;
  int workspaces = 1;  ///< The most instances that are worked on at one time.

  [[nodiscard]] std::int64_t count() const { return (instances + size - 1) / size; }
  /// The instances in a device copy of a host array.
  [[nodiscard]] std::int64_t held() const { return resident ? instances : 2 * std::int64_t{size}; }

  [[nodiscard]] Chunk operator[](std::int64_t k) const {
    return {.first = k * size,
            .count = static_cast<int>(std::min<std::int64_t>(size, instances - (k * size))),
            .place = (resident ? k : k % 2) * size};
  }
};

}  // namespace proxflock::cuda
