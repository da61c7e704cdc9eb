// Zeroed memory for vectors.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <memory>
#include <string>

#include "proxflock/solver.hpp"

namespace proxflock {

class AlignedDoubles {
 public:
  AlignedDoubles() = default;

  /// Pages that are never touched cost nothing, and a workspace has many.
  explicit AlignedDoubles(Index count)
      : memory_(std::calloc(static_cast<std::size_t>(count) * sizeof(double) + kAlignment,
                            1)) {  // NOLINT(*-no-malloc)
    if (!memory_) {
      throw MemoryError("could not allocate a workspace of " + std::to_string(count * Index{sizeof(double)}) +
                        " bytes");
    }
  }

  [[nodiscard]] double* data() const {
    auto* bytes = static_cast<char*>(memory_.get());
    return reinterpret_cast<double*>(bytes + (-reinterpret_cast<std::uintptr_t>(bytes) % kAlignment));
  }

 private:
  static constexpr std::size_t kAlignment = 64;

  struct Free {
    void operator()(void* memory) const { std::free(memory); }  // NOLINT(*-no-malloc)
  };
  std::unique_ptr<void, Free> memory_;
};

}  // namespace proxflock
