// The C interface between the library and the CUDA plug-in. Only plain structs cross it, and no exception.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "host/batch/arrays.hpp"
#include "kernels/batch/operation.hpp"
#include "kernels/core/plan.hpp"

namespace proxflock::cuda {

/// Raise this with any change to what crosses the interface, the plan's tables included.
inline constexpr std::uint32_t kInterfaceVersion = 11;

enum class Outcome : std::int32_t { ok, device_error, memory_error, invalid_argument };

/// Why a call did not end well.
struct Message {
  std::array<char, 1024> text{};
};

struct Properties {
  std::array<char, 256> name;
  std::int32_t architecture;  ///< 80 for sm_80.
  std::int32_t multiprocessors;
  std::int32_t threads_for_multiprocessor;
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

/// A plan, for the plug-in to copy to a device.
struct SolverSetup {
  std::int32_t device;
  Properties properties;
  kernels::Plan plan;
  const int* pool;  ///< What the plan's tables point into.
  std::int64_t pool_size;
  std::int64_t reduction_size;
  std::int64_t count;
  std::array<std::int64_t, static_cast<int>(kernels::Vector::count)>
      lengths;  ///< Of the workspace's vectors.
};

/// What a kernels::Source does not say of its array.
struct ArrayFacts {
  std::int64_t length;    ///< Entries in one instance.
  std::uint64_t version;  ///< It changes with the array's values, where those are on the host.
  bool on_device;
};

enum class Order : std::int32_t {
  go_on,
  stop,    ///< Time is up: give every instance the answer that it has.
  cancel,  ///< No answer is wanted: fail at once.
};

/// A solve, or a backward pass. The jobs' pointers are the caller's own.
struct SolveCall {
  kernels::Job job;
  kernels::AdjointJob adjoint;
  bool backward;
  std::array<ArrayFacts, kArrayCount> inputs;
  std::array<bool, kVectorCount> vectors_on_device;  ///< See `vectors_of`. The statuses lie where x does.
  bool outputs_on_device;
  bool from_kept;  ///< Start from the kept answers, and not from the job's start.
  bool keep;
  bool wait;  ///< Otherwise the work is queued on `stream`, and `poll` is not called.
  const kernels::Stage* stages;
  std::int32_t stage_count;
  void* stream;
  /// Called while the device works, with the instances that have newly finished.
  Order (*poll)(void* watcher, std::int64_t finished);
  void* watcher;
  /// Copies between the caller's memory and pinned memory, on at most `threads` of the library's threads.
  void (*copy)(void* to, const void* from, std::size_t bytes, int threads);
  int threads;
};

struct SolveReport {
  std::array<char, 256> variant;  ///< The kernels that ran, in words.
  double transfer_time;
  double kernel_time;
  std::int64_t device_bytes;  ///< What the solver holds now.
  std::int64_t pinned_bytes;
  bool captured;  ///< The work went into a graph.
};

/// The most instances in a chunk, for each multiprocessor. Only tiny ones come to that; see
/// plugin/tiling.cpp.
inline constexpr int kTinyChunkForMultiprocessor = 2048;

/// The plug-in's state for one plan.
class DeviceSolver;
/// Its state for work on one stream of the caller's.
class Queue;

struct Functions {
  Outcome (*count_devices)(std::int32_t* count, Message*);
  Outcome (*describe)(std::int32_t device, Properties* properties, Message*);
  Outcome (*locate)(const void* pointer, std::int32_t* device, Message*);
  Outcome (*trim)(std::int32_t device, Message*);
  Outcome (*create_queue)(Place, Queue** queue, Message*);
  Outcome (*allocate)(Queue*, std::size_t bytes, void** pointer, Message*);
  void (*release)(Queue*, void* pointer);
  Outcome (*copy)(Queue*, void* to, const void* from, std::size_t bytes, bool wait, Message*);
  Outcome (*run)(Queue*, const batch::Operation* operation, Message*);
  void (*destroy_queue)(Queue* queue);
  Outcome (*create_solver)(const SolverSetup* setup, DeviceSolver** solver, Message*);
  Outcome (*solve)(DeviceSolver* solver, const SolveCall* call, SolveReport* report, Message*);
  void (*destroy_solver)(DeviceSolver* solver);
  /// Copies the kept x, y, z, statuses and w to five places on the host.
  Outcome (*read_kept)(DeviceSolver* solver, void* const* to, Message*);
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
  for (const std::size_t size :
       {sizeof(Functions), sizeof(SolverSetup), sizeof(SolveCall), sizeof(SolveReport),
        sizeof(kernels::Stage), sizeof(batch::Operation), static_cast<std::size_t>(kernels::Scalar::count)}) {
    hash = (hash * 1009) + size;
  }
  return hash;
}();

}  // namespace proxflock::cuda

/// The plug-in's one entry point.
extern "C" [[gnu::visibility("default")]] const proxflock::cuda::Plugin* proxflock_cuda_plugin();
