// The C interface between the library and the CUDA plug-in. Only plain structs cross it, and no exception.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "kernels/batch/operations.hpp"

namespace proxflock::cuda {

/// Raise this with any change to what crosses the interface, the plan's tables included.
inline constexpr std::uint32_t kInterfaceVersion = 1;

enum class Outcome : std::int32_t { ok, device_error, memory_error, invalid_argument, cancelled };

/// Why a call did not end well.
struct Message {
  std::array<char, 1024> text{};
};

struct Properties {
  std::array<char, 256> name;
  std::int32_t architecture;  ///< 80 for sm_80.
  std::int32_t multiprocessors;
  std::int32_t driver_version;  ///< 13000 for 13.0.
  std::int32_t runtime_version;
  std::size_t memory;  ///< Bytes, like the rest.
  std::size_t shared_for_multiprocessor;
  std::size_t shared_for_block;
};

/// A device, and the caller's stream on it.
struct Place {
  std::int32_t device;
  void* stream;
};

struct Functions {
  Outcome (*count_devices)(std::int32_t* count, Message*);
  Outcome (*describe)(std::int32_t device, Properties* properties, Message*);
  Outcome (*locate)(const void* pointer, std::int32_t* device, Message*);
  Outcome (*allocate)(Place, std::size_t bytes, void** pointer, Message*);
  Outcome (*release)(void* pointer, Message*);
  Outcome (*copy)(Place, void* to, const void* from, std::size_t bytes, bool wait, Message*);
  Outcome (*run)(Place, const batch::Operation* operation, Message*);
};

/// The first two members never change, so that any library can name any plug-in's version.
struct Plugin {
  std::uint32_t interface_version;
  const char* release;
  std::uint64_t layout;
  Functions functions;
};

/// Tells apart two builds between releases whose structs differ.
inline constexpr std::uint64_t kLayout = [] {
  std::uint64_t hash = 0;
  for (const std::size_t size : {sizeof(Functions), sizeof(Properties), sizeof(batch::Operation)}) {
    hash = (hash * 1009) + size;
  }
  return hash;
}();

}  // namespace proxflock::cuda

/// The plug-in's one entry point.
extern "C" [[gnu::visibility("default")]] const proxflock::cuda::Plugin* proxflock_cuda_plugin();
