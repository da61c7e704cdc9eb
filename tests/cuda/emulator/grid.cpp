#include "tests/cuda/emulator/grid.hpp"

#include <cxxabi.h>
#include <dlfcn.h>

#include <algorithm>
#include <array>
#include <boost/context/detail/fcontext.hpp>
#include <cstdlib>
#include <cstring>
#include <numeric>
#include <optional>
#include <random>
#include <sstream>
#include <vector>

#include "tests/cuda/emulator/accesses.hpp"
#include "tests/cuda/emulator/intrinsics.hpp"
#include "tests/cuda/emulator/memory.hpp"
#include "tests/cuda/emulator/sectors.hpp"
#include "tests/cuda/emulator/settings.hpp"

namespace emulator {

Running running;

namespace {

// The layer below boost::context::fiber lets a faulty thread be dropped without unwinding it.
namespace context = boost::context::detail;

enum class Wait : std::uint8_t { barrier, shuffle, finished };

struct Thread {
  context::fcontext_t context = nullptr;
  Wait wait = Wait::barrier;
  int line = 0;            ///< Of the barrier or shuffle.
  unsigned source = 0;     ///< The lane that a shuffle reads.
  std::uint64_t sent = 0;  ///< A shuffle's value, or a barrier's vote.
  std::uint64_t received = 0;
};

struct Block {
  std::array<Thread, kMostThreads> threads{};
  std::vector<std::uint16_t> order;  ///< All threads, shuffled.
  std::vector<std::uint16_t> ready;  ///< The threads of this pass.
  std::size_t cursor = 0;
  context::fcontext_t scheduler = nullptr;
  Call call{};
  /// In the plug-in's image, which kernels may read.
  alignas(std::max_align_t) std::array<std::byte, kMostArgumentBytes> argument{};
  std::string name;
  std::optional<Fault> fault;
} block;

void keep(context::transfer_t from) { *static_cast<context::fcontext_t*>(from.data) = from.fctx; }

[[gnu::always_inline]] inline context::fcontext_t next_context() {
  if (block.cursor == block.ready.size()) {
    return block.scheduler;
  }
  running.thread = block.ready[block.cursor++];
  return block.threads[running.thread].context;
}

[[gnu::always_inline]] inline std::uint64_t give_way(Wait wait, int line, std::uint64_t value) {
  Thread& self = block.threads[running.thread];
  self.wait = wait;
  self.line = line;
  self.sent = value;
  keep(context::jump_fcontext(next_context(), static_cast<void*>(&self.context)));
  return self.received;
}

void thread_main(context::transfer_t from) {
  keep(from);
  block.call.invoke(block.call.kernel, block.argument.data());
  give_way(Wait::finished, 0, 0);
}

[[noreturn]] void diverged(const char* what) {
  throw Fault(cudaErrorLaunchFailure,
              block.name + ": " + what + ", in block " + std::to_string(running.block));
}

bool wait_together(unsigned first, unsigned last) {
  const Thread& leader = block.threads[first];
  return std::all_of(&leader, &leader + (last - first), [&](const Thread& thread) {
    return thread.wait == leader.wait && thread.line == leader.line;
  });
}

/// Completes the shuffles that wait, and makes their warps the next pass.
bool release_shuffles() {
  bool any = false;
  for (unsigned t = 0; t < running.threads; ++t) {
    Thread& thread = block.threads[t];
    if (thread.wait != Wait::shuffle) {
      continue;
    }
    const unsigned first = t - (t % kWarpSize);
    if (t == first ? first + kWarpSize > running.threads || !wait_together(first, first + kWarpSize)
                   : block.threads[first].wait != Wait::shuffle) {
      diverged("divergent shuffle");
    }
    thread.received = block.threads[first + thread.source].sent;
    any = true;
  }
  if (any) {
    block.ready = block.order;
    std::erase_if(block.ready, [](std::uint16_t t) { return block.threads[t].wait != Wait::shuffle; });
  }
  return any;
}

/// Completes the barrier, and says whether there was one: otherwise the block has finished.
bool release_barrier(std::minstd_rand& random) {
  if (!wait_together(0, running.threads)) {
    diverged("divergent barrier");
  }
  std::uint64_t votes = 0;
  for (unsigned t = 0; t < running.threads; ++t) {
    votes += block.threads[t].sent;
  }
  for (unsigned t = 0; t < running.threads; ++t) {
    block.threads[t].received = votes;
  }
  if (random() % 2 == 0) {
    std::ranges::reverse(block.order);
  }
  block.ready = block.order;
  pass_barrier();
  return block.threads[0].wait == Wait::barrier;
}

void run_block(std::size_t shared_bytes, std::minstd_rand& random) {
  for (unsigned t = 0; t < running.threads; ++t) {
    block.threads[t].context =
        context::make_fcontext(running.stacks + ((t + 1) * kStackBytes), kStackBytes, thread_main);
  }
  std::ranges::shuffle(block.order, random);
  block.ready = block.order;
  begin_block(shared_bytes);
  const bool checked = checking();
  do {
    block.cursor = 0;
    watch_accesses(checked);
    keep(context::jump_fcontext(next_context(), static_cast<void*>(&block.scheduler)));
    watch_accesses(false);
    count_sectors(block.name);
    if (block.fault) {
      throw Fault(*block.fault);
    }
  } while (release_shuffles() || release_barrier(random));
}

}  // namespace

std::string kernel_name(const void* kernel) {
  Dl_info symbol{};
  if (dladdr(kernel, &symbol) == 0 || symbol.dli_sname == nullptr) {
    return "kernel";
  }
  char* text = abi::__cxa_demangle(symbol.dli_sname, nullptr, nullptr, nullptr);
  std::string name = text == nullptr ? symbol.dli_sname : text;
  std::free(text);  // NOLINT(cppcoreguidelines-no-malloc): as __cxa_demangle asks.
  name = name.substr(0, name.find_first_of("<("));
  return name.substr(name.find_last_of(": ") + 1);
}

void run_grid(const std::string& name, const cudaLaunchConfig_t& config, const Call& call) {
  if (running.stacks == nullptr) {
    running.stacks = static_cast<std::byte*>(reserve_pages(kMostThreads * kStackBytes));
  }
  running.threads = config.blockDim.x;
  running.blocks = config.gridDim.x;
  block.call = call;
  std::memcpy(block.argument.data(), call.argument, call.argument_bytes);
  block.name = name;
  block.fault.reset();
  block.order.resize(running.threads);
  std::iota(block.order.begin(), block.order.end(), 0);
  std::minstd_rand random(static_cast<unsigned>(settings().seed));
  std::vector<unsigned> blocks(running.blocks);
  std::iota(blocks.begin(), blocks.end(), 0U);
  std::ranges::shuffle(blocks, random);
  begin_launch();
  for (const unsigned index : blocks) {
    running.block = index;
    run_block(config.dynamicSmemBytes, random);
  }
}

void abandon_launch(cudaError_t code, const char* what, const void* site) {
  {
    Dl_info image{};
    dladdr(site, &image);
    std::ostringstream message;
    message << block.name << ": " << what << ", in thread " << running.thread << " of block " << running.block
            << " (addr2line -Cfie " << image.dli_fname << " 0x" << std::hex
            << static_cast<const char*>(site) - static_cast<const char*>(image.dli_fbase) - 1 << ")";
    block.fault = Fault(code, message.str());
  }
  block.cursor = block.ready.size();
  give_way(Wait::finished, 0, 0);
  std::abort();  // No one resumes an abandoned thread.
}

unsigned thread_index() noexcept { return running.thread; }
unsigned block_index() noexcept { return running.block; }
unsigned block_size() noexcept { return running.threads; }
unsigned grid_size() noexcept { return running.blocks; }

int barrier(bool vote, int line) noexcept {
  return static_cast<int>(give_way(Wait::barrier, line, vote ? 1 : 0));
}

std::uint64_t shuffle_bits(unsigned members, std::uint64_t value, unsigned lane_mask, int line) noexcept {
  if (members != ~0U || lane_mask >= kWarpSize) {
    watch_accesses(false);
    abandon_launch(cudaErrorNotSupported, "only shuffles of a whole warp are emulated",
                   __builtin_return_address(0));
  }
  block.threads[running.thread].source = (running.thread % kWarpSize) ^ lane_mask;
  return give_way(Wait::shuffle, line, value);
}

}  // namespace emulator
