// Device memory is one arena of the host's, which only the emulator may touch.
#pragma once

#include <cstddef>
#include <cstdint>

namespace emulator {

inline constexpr std::size_t kArenaBytes = std::size_t{4} << 30;
/// cudaMalloc's alignment.
inline constexpr std::size_t kGranule = 256;
/// Fresh memory holds this byte, which makes a double NaN and an integer -1.
inline constexpr int kPoison = 0xff;

struct Arena {
  std::byte* base = nullptr;
  std::uint16_t* valid_bytes = nullptr;  ///< For each granule, how many of its leading bytes are allocated.
};

/// Zeroed pages that cost nothing until they are touched.
void* reserve_pages(std::size_t bytes);
const Arena& arena();

void* allocate_device(std::size_t bytes, int device);
void free_device(void* pointer);
std::size_t device_bytes_in_use();
void* allocate_pinned(std::size_t bytes);
void free_pinned(void* pointer);

bool in_arena(const void* pointer);
/// The device of the allocation that holds the whole range, or -1.
int device_of(const void* pointer, std::size_t bytes);
bool is_pinned(const void* pointer, std::size_t bytes);

/// While one lives, device memory is accessible. At other times a touch is a segmentation fault: always
/// under the checks, and otherwise now and then.
class OpenMemory {
 public:
  OpenMemory();
  OpenMemory(const OpenMemory&) = delete;
  OpenMemory(OpenMemory&&) = delete;
  OpenMemory& operator=(const OpenMemory&) = delete;
  OpenMemory& operator=(OpenMemory&&) = delete;
  ~OpenMemory();
};

}  // namespace emulator
