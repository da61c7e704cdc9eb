// Arrays in a device's memory.
#pragma once

#include <memory>
#include <span>
#include <type_traits>
#include <vector>

#include "host/device/device.hpp"
#include "host/mpc/field.hpp"

namespace proxflock::mpc {

/// It must not outlive its device.
template <class Value>
class Buffer {
 public:
  Buffer() = default;
  /// Uninitialised.
  Buffer(Device& device, Index size)
      : device_(&device),
        owned_(static_cast<Value*>(device.allocate(size * sizeof(Value))), Release{&device}),
        values_(owned_.get(), size) {}
  /// Memory of the device that outlives it.
  Buffer(Device& device, std::span<Value> borrowed) : device_(&device), values_(borrowed) {}

  [[nodiscard]] static Buffer copy_of(Device& device, std::span<const Value> host) {
    Buffer buffer(device, std::ssize(host));
    buffer.upload(host);
    return buffer;
  }

  /// Stands for host values that outlive it. On the CPU it is those values; elsewhere it is uninitialised,
  /// and `upload` and `download` keep the two in step.
  [[nodiscard]] static Buffer twin_of(Device& device, std::span<Value> host) {
    return device.memory() == Memory::host ? Buffer(device, host) : Buffer(device, std::ssize(host));
  }

  /// A twin that the device only reads, with its values in place.
  [[nodiscard]] static Buffer view_of(Device& device, std::span<const Value> host) {
    Buffer buffer = twin_of(device, {const_cast<Value*>(host.data()), host.size()});
    buffer.upload(host);
    return buffer;
  }

  void upload(std::span<const Value> host) const {
    if (host.data() != data() && !host.empty()) {
      device_->copy_in(data(), host.data(), host.size_bytes());
    }
  }

  void download(std::span<Value> host) const {
    if (host.data() != data() && !host.empty()) {
      device_->copy_out(host.data(), data(), host.size_bytes());
    }
  }

  [[nodiscard]] std::vector<Value> download() const {
    std::vector<Value> host(values_.size());
    download(host);
    return host;
  }

  /// Into the host's memory, or the same device's.
  void deliver(std::span<Value> to, Memory memory) const {
    if (memory == Memory::host) {
      download(to);
    } else if (to.data() != data() && !to.empty()) {
      device_->copy_within(to.data(), data(), to.size_bytes());
    }
  }

  [[nodiscard]] Value* data() const { return values_.data(); }
  [[nodiscard]] std::span<Value> span() const { return values_; }

 private:
  struct Release {
    Device* device;
    void operator()(Value* pointer) const noexcept { device->release(pointer); }
  };

  Device* device_ = nullptr;
  std::unique_ptr<Value, Release> owned_{nullptr, Release{nullptr}};
  std::span<Value> values_{};
};

using Indices = Buffer<std::int32_t>;

/// A vector for each instance, or one that all share.
class Table : public Buffer<double> {
 public:
  Table() = default;
  /// Uninitialised.
  Table(Device& device, Index count, Index width)
      : Buffer(device, count * width), count_(count), width_(width), memory_(device.memory()) {}
  /// Memory of the device that outlives it.
  Table(Device& device, std::span<double> borrowed, Index count, Index width)
      : Buffer(device, borrowed), count_(count), width_(width), memory_(device.memory()) {}
  /// A view of the stages of a field, which outlives it.
  Table(Device& device, const Field& field)
      : Buffer(device, std::span(field.values.on(device), field.values.size())),
        count_(field.scenarios),
        width_(field.size * field.stages),
        memory_(device.memory()) {}

  [[nodiscard]] batch::Vectors vectors() const { return {data(), count_ == kShared ? 0 : width_}; }
  /// A solver reads it in place.
  [[nodiscard]] Array array() const {
    return {.data = data(),
            .length = width_,
            .count = count_,
            .memory = memory_,
            .given = true,
            .borrowed = true};
  }
  [[nodiscard]] Index width() const { return width_; }

 private:
  Index count_ = kShared;
  Index width_ = 0;
  Memory memory_ = Memory::host;
};

[[nodiscard]] inline batch::Gather copy(batch::Vectors out, batch::Vectors in) {
  return {.out = out, .in = in};
}
[[nodiscard]] inline batch::Combine fill(batch::Vectors out, double value) {
  return {.out = out, .constant = value};
}
/// 1 where the status is the given one, and otherwise 0.
[[nodiscard]] inline batch::Mark mark(batch::Vectors out, std::span<const Status> statuses, Status status) {
  return {.out = out,
          .codes = reinterpret_cast<const std::int8_t*>(statuses.data()),
          .set = 1U << static_cast<std::uint32_t>(status),
          .inside = 1};
}

}  // namespace proxflock::mpc
