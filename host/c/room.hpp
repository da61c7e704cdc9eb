// Room for the answers that a caller does not want, but that a solve writes.
#pragma once

#include <cstddef>
#include <initializer_list>
#include <memory>
#include <span>
#include <vector>

#include "host/mpc/buffer.hpp"
#include "proxflock/result.hpp"

namespace proxflock::c {

/// It keeps its memory between calls, so that a repeated call allocates nothing.
class Room {
 public:
  /// Starts a call whose answers lie in `memory`. `arrays` are the caller's, and null where not wanted.
  void begin(Memory memory, std::initializer_list<const void*> arrays, const Options& options);

  /// The caller's array, or else one of ours.
  template <class T>
  [[nodiscard]] std::span<T> fill(T* callers, Index size) {
    return {callers != nullptr ? callers : static_cast<T*>(next(size * sizeof(T))),
            static_cast<std::size_t>(size)};
  }

  /// A whole view, from one whose spans are the caller's pointers alone.
  [[nodiscard]] ResultView fill(ResultView callers, const Shape& shape);

 private:
  void* next(Index bytes);

  std::unique_ptr<Device> device_;
  void* stream_ = nullptr;
  std::vector<mpc::Buffer<std::byte>> buffers_;
  std::size_t used_ = 0;
};

/// For `Room::fill`.
template <class T>
[[nodiscard]] std::span<T> unsized(T* pointer) {
  return {pointer, std::size_t{0}};
}

}  // namespace proxflock::c
