#include "host/c/room.hpp"

#include <algorithm>
#include <string>

#include "host/batch/arrays.hpp"
#include "host/c/errors.hpp"
#include "host/cpu/backend.hpp"
#include "host/solve/device_choice.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock::c {

void Room::begin(Memory memory, std::initializer_list<const void*> arrays, const Options& options) {
  const auto* wanted = std::ranges::find_if(arrays, [](const void* array) { return array != nullptr; });
  if (wanted == arrays.end()) {
    refuse("out", "expected at least one array");
  }
  const std::string name = memory == Memory::host ? "cpu" : device_holding(*wanted);
  if (memory == Memory::device && !name.starts_with("cuda")) {
    refuse("out", "expected memory of a GPU, got that of " + name);
  }
  if (!device_ || device_->name() != name || stream_ != options.stream) {
    buffers_.clear();
    device_ = memory == Memory::host ? make_cpu_device(1) : open_device_holding(*wanted, options);
    stream_ = options.stream;
  }
  used_ = 0;
}

ResultView Room::fill(ResultView callers, const Shape& shape) {
  for_each_answer(
      shape,
      [&](auto /*name*/, Index length, auto& array) { array = fill(array.data(), shape.count * length); },
      callers);
  callers.memory = device_->memory();
  return callers;
}

void* Room::next(Index bytes) {
  buffers_.resize(std::max(buffers_.size(), used_ + 1));
  mpc::Buffer<std::byte>& buffer = buffers_[used_++];
  if (std::ssize(buffer.span()) < bytes) {
    if (device_->memory() == Memory::host) {
      require_memory(static_cast<double>(bytes), "the results");
    }
    buffer = mpc::Buffer<std::byte>(*device_, bytes);
  }
  return buffer.data();
}

}  // namespace proxflock::c
