// What PyTorch's operators and XLA's custom calls run.
#pragma once

#include <cstdint>
#include <functional>
#include <span>

#include "proxflock/views.hpp"

namespace proxflock::python {

/// Where a call's buffers lie, and on a GPU the stream that orders the work on them.
struct Place {
  Memory memory = Memory::host;
  void* stream = nullptr;
};

/// Work on buffers whose number, types and shapes were fixed when it was made: `_core.Operation`.
class Operation {
 public:
  Operation() = default;
  Operation(const Operation&) = delete;
  Operation& operator=(const Operation&) = delete;
  Operation(Operation&&) = delete;
  Operation& operator=(Operation&&) = delete;
  virtual ~Operation() = default;

  /// `buffers` are the inputs and then the outputs. Several threads may call it at once, without the GIL.
  virtual void run(std::span<void* const> buffers, Place place) const = 0;
};

/// Runs work with the GIL, unless the program has begun to end. XLA may then still have solves queued, and
/// waits for its threads.
void in_python(const std::function<void()>& work);

/// The operation that Python enrolled under `key`. It lasts until the process ends. Throws where there is
/// none.
[[nodiscard]] const Operation& enrolled_operation(std::int64_t key);

/// The `XLA_FFI_Handler` that runs the enrolled operation which its one attribute names; or null, in a build
/// without XLA's headers.
[[nodiscard]] void* xla_handler(Memory memory);

}  // namespace proxflock::python
