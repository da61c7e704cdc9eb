// Memory and batch operations on the CPU.
#include <algorithm>
#include <cstring>
#include <new>

#include "host/cpu/backend.hpp"
#include "host/cpu/threads.hpp"
#include "host/support/huge_pages.hpp"
#include "host/support/memory_limit.hpp"
#include "proxflock/solver.hpp"

namespace proxflock {
namespace {

/// Waking a thread costs about as much as computing this many entries.
constexpr Index kEntriesForEachThread = 16384;

class CpuDevice final : public Device {
 public:
  explicit CpuDevice(int threads) : threads_(threads) { survive_forks(); }

  [[nodiscard]] std::string name() const override { return "cpu"; }
  [[nodiscard]] Memory memory() const override { return Memory::host; }

  [[nodiscard]] void* allocate(std::size_t bytes) override {
    require_memory(static_cast<double>(bytes), "an array of the batch");
    void* pointer = ::operator new(bytes, std::nothrow);
    if (pointer == nullptr) {
      throw MemoryError("could not allocate " + std::to_string(bytes) + " bytes");
    }
    prefer_huge_pages(pointer, bytes);
    return pointer;
  }
  void release(void* pointer) noexcept override { ::operator delete(pointer); }

  void copy_in(void* to, const void* from, std::size_t bytes) override { copy_within(to, from, bytes); }
  void copy_out(void* to, const void* from, std::size_t bytes) override { copy_within(to, from, bytes); }
  void copy_within(void* to, const void* from, std::size_t bytes) override {
    if (bytes > 0) {
      std::memcpy(to, from, bytes);
    }
  }

  void run(const batch::Operation& operation) override {
    const Index instances = operation.instances();
    const Index entries = operation.entries();
    const int threads = threads_for(operation.work());
#pragma omp parallel for schedule(static) num_threads(threads)
    for (Index instance = 0; instance < instances; ++instance) {
      operation.apply(instance, 0, entries);
    }
  }

 private:
  [[nodiscard]] int threads_for(Index entries) const {
    return static_cast<int>(std::clamp<Index>(entries / kEntriesForEachThread, 1, allowed_threads(threads_)));
  }

  int threads_;
};

}  // namespace

std::unique_ptr<Device> make_cpu_device(int threads) { return std::make_unique<CpuDevice>(threads); }

}  // namespace proxflock
