// Memory and batch operations on the CPU or a GPU: what code above the solver needs to stay on a device.
#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <utility>

#include "kernels/batch/operation.hpp"
#include "proxflock/options.hpp"
#include "proxflock/views.hpp"

namespace proxflock {

/// Calls take effect in order, with each other and with the solves of a `Solver` that has the same
/// `Options::stream`. A size of zero is valid everywhere. Failures throw DeviceError or MemoryError.
class Device : public std::enable_shared_from_this<Device> {
 public:
  Device() = default;
  Device(const Device&) = delete;
  Device& operator=(const Device&) = delete;
  Device(Device&&) = delete;
  Device& operator=(Device&&) = delete;
  virtual ~Device() = default;

  /// The `Options::device` that names this one: "cpu" or "cuda:0", never "auto".
  [[nodiscard]] virtual std::string name() const = 0;
  /// How to describe this device's allocations to a `Solver`.
  [[nodiscard]] virtual Memory memory() const = 0;

  /// Uninitialised, and aligned for any number.
  [[nodiscard]] virtual void* allocate(std::size_t bytes) = 0;
  /// Operations that were run before may still read the memory: it lasts until they are done.
  virtual void release(void* pointer) noexcept = 0;

  /// The host's bytes may change as soon as this returns.
  virtual void copy_in(void* to, const void* from_host, std::size_t bytes) = 0;
  /// The host's bytes are ready when this returns.
  virtual void copy_out(void* to_host, const void* from, std::size_t bytes) = 0;
  virtual void copy_within(void* to, const void* from, std::size_t bytes) = 0;

  /// Applies the operation to every entry of every instance. Its pointers are into this device's memory.
  virtual void run(const batch::Operation& operation) = 0;
  /// Returns once all calls have taken effect.
  virtual void wait() {}

  /// Why "auto" chose this device; empty where it was asked for.
  [[nodiscard]] const std::string& reason() const { return reason_; }
  void set_reason(std::string reason) { reason_ = std::move(reason); }

 private:
  std::string reason_;
};

}  // namespace proxflock
