#include "tests/cuda/emulator/grid.hpp"

#include <cxxabi.h>
#include <dlfcn.h>

#include <algorithm>
#include <array>
#include <boost/context/detail/fcontext.hpp>
#include <cstdlib>
#include <cstring>
#include <limits>
#include <numeric>
#include <optional>
#include <random>
#include <span>
#include <sstream>
#include <utility>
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

enum class Wait : std::uint8_t { barrier, warp, finished };

struct Thread {
  context::fcontext_t context = nullptr;
  Wait wait = Wait::barrier;
  Collective collective = Collective::sync;
  int line = 0;            ///< Of the barrier or collective.
  unsigned source = 0;     ///< The lane that a shuffle reads.
  std::uint64_t sent = 0;  ///< A collective's value, or a barrier's vote.
  std::uint64_t received = 0;
};

struct Block {
  std::array<Thread, kMostThreads> threads{};
  std::vector<std::uint16_t> order;  ///< All threads: the warps are shuffled, and the threads of each.
  std::size_t cursor = 0;            ///< The threads of this pass run up to `end` in `order`.
  std::size_t end = 0;
  context::fcontext_t scheduler = nullptr;
  Call call{};
  /// In the plug-in's image, which kernels may read.
  alignas(std::max_align_t) std::array<std::byte, kMostArgumentBytes> argument{};
  std::string name;
  std::optional<Fault> fault;
} block;

void keep(context::transfer_t from) { *static_cast<context::fcontext_t*>(from.data) = from.fctx; }

[[gnu::always_inline]] inline context::fcontext_t next_context() {
  if (block.cursor == block.end) {
    return block.scheduler;
  }
  running.thread = block.order[block.cursor++];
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

/// Completes the collective that the warp of thread `first` waits for, and says whether there is one.
bool release_warp(unsigned first) {
  const std::span warp(&block.threads[first], std::min(kWarpSize, running.threads - first));
  if (std::ranges::none_of(warp, [](const Thread& thread) { return thread.wait == Wait::warp; })) {
    return false;
  }
  if (warp.size() < kWarpSize || !wait_together(first, first + kWarpSize)) {
    diverged("divergent shuffle, ballot or __syncwarp");
  }
  const Collective what = warp[0].collective;
  std::uint64_t result = 0;
  if (what == Collective::sync) {
    pass_warp_barrier(first / kWarpSize);
    return true;
  }
  for (unsigned lane = 0; lane < kWarpSize && what != Collective::shuffle; ++lane) {
    result =
        what == Collective::ballot ? result | (warp[lane].sent << lane) : std::max(result, warp[lane].sent);
  }
  for (Thread& thread : warp) {
    thread.received = what == Collective::shuffle ? warp[thread.source].sent : result;
  }
  return true;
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
  pass_barrier();
  return block.threads[0].wait == Wait::barrier;
}

void start_block(std::size_t shared_bytes, std::minstd_rand& random) {
  for (unsigned t = 0; t < running.threads; ++t) {
    block.threads[t].context =
        context::make_fcontext(running.stacks + ((t + 1) * kStackBytes), kStackBytes, thread_main);
  }
  std::array<std::uint32_t, kMostThreads / kWarpSize> rank{};
  std::ranges::generate(rank, std::ref(random));
  std::ranges::shuffle(block.order, random);
  std::ranges::stable_sort(block.order, {},
                           [&](std::uint16_t t) { return std::pair(rank[t / kWarpSize], t / kWarpSize); });
  begin_block(shared_bytes);
}

/// Runs each warp in turn up to the block's next barrier. Returns how often a thread has given way.
std::int64_t run_to_barrier() {
  const bool checked = checking();
  std::int64_t turns = 0;
  for (std::size_t start = 0; start < running.threads; start = block.end) {
    const unsigned first = block.order[start] / kWarpSize * kWarpSize;
    block.end = start + std::min(kWarpSize, running.threads - first);
    do {
      block.cursor = start;
      watch_accesses(checked);
      keep(context::jump_fcontext(next_context(), static_cast<void*>(&block.scheduler)));
      watch_accesses(false);
      count_requests();
      if (block.fault) {
        throw Fault(*block.fault);
      }
      turns += kWarpSize;
    } while (release_warp(first));
  }
  count_barrier();
  return turns;
}

/// The launch whose threads are on the fibers.
Launch* unfinished = nullptr;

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

Launch::Launch(std::string name, const cudaLaunchConfig_t& config, const Call& call)
    : name_(std::move(name)),
      config_(config),
      call_(call),
      argument_(static_cast<const std::byte*>(call.argument),
                static_cast<const std::byte*>(call.argument) + call.argument_bytes) {}

Launch::~Launch() { unfinished = unfinished == this ? nullptr : unfinished; }

void Launch::start() {
  if (running.stacks == nullptr) {
    running.stacks = static_cast<std::byte*>(reserve_pages(kMostThreads * kStackBytes));
  }
  running.threads = config_.blockDim.x;
  running.blocks = config_.gridDim.x;
  block.call = call_;
  std::ranges::copy(argument_, block.argument.begin());
  block.name = name_;
  block.fault.reset();
  block.order.resize(running.threads);
  std::iota(block.order.begin(), block.order.end(), 0);
  random_.seed(static_cast<unsigned>(settings().seed));
  blocks_.resize(running.blocks);
  std::iota(blocks_.begin(), blocks_.end(), 0U);
  std::ranges::shuffle(blocks_, random_);
  begin_launch();
}

void Launch::advance(std::int64_t turns) {
  try {
    while (!blocks_.empty() && turns > 0) {
      if (!in_block_) {
        running.block = blocks_.back();
        start_block(config_.dynamicSmemBytes, random_);
      }
      turns -= run_to_barrier();
      in_block_ = release_barrier(random_);
      blocks_.resize(blocks_.size() - (in_block_ ? 0 : 1));
    }
  } catch (const Fault& fault) {
    fault_ = fault;
    blocks_.clear();
  }
  unfinished = blocks_.empty() ? nullptr : this;
  if (blocks_.empty()) {
    count_launch(name_);
  }
}

bool Launch::run(bool may_pause) {
  constexpr std::int64_t kTurnsBeforePause = 200'000;  // Some milliseconds.
  constexpr std::int64_t kNoPause = std::numeric_limits<std::int64_t>::max();
  if (!std::exchange(started_, true)) {
    if (unfinished != nullptr) {
      unfinished->advance(kNoPause);
    }
    start();
  }
  if (!blocks_.empty()) {
    advance(may_pause ? kTurnsBeforePause : kNoPause);
  }
  if (fault_) {
    throw Fault(*fault_);
  }
  return blocks_.empty();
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
  block.cursor = block.end;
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

std::uint64_t join_warp(Collective what, unsigned members, std::uint64_t value, unsigned source,
                        int line) noexcept {
  if (members != ~0U) {
    watch_accesses(false);
    abandon_launch(cudaErrorNotSupported, "only the collectives of a whole warp are emulated",
                   __builtin_return_address(0));
  }
  block.threads[running.thread].collective = what;
  block.threads[running.thread].source = source % kWarpSize;
  return give_way(Wait::warp, line, value);
}

int atomic_add(int* target, int amount) noexcept {
  check_atomic(target, __builtin_return_address(0));
  return std::exchange(*target, *target + amount);
}

int atomic_replace(int* target, int expected, int wanted) noexcept {
  check_atomic(target, __builtin_return_address(0));
  return std::exchange(*target, *target == expected ? wanted : *target);
}

}  // namespace emulator
