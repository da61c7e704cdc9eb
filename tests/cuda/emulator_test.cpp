// Plants each kind of fault, and sees the emulator catch it.
#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <string>
#include <vector>

#include "host/cuda/plugin/context.hpp"
#include "host/cuda/plugin/resources.hpp"
#include "proxflock/solver.hpp"
#include "tests/cuda/emulator/control.hpp"
#include "tests/cuda/planted_faults.hpp"

namespace proxflock::cuda {
namespace {

using planted::Fault;

testing::AssertionResult mentions(const std::string& message, const char* part) {
  return testing::IsSubstring("part", "message", part, message.c_str());
}

constexpr unsigned kThreads = 64;
constexpr unsigned kSize = 2 * kThreads;
constexpr std::size_t kBytes = kSize * sizeof(double);

class Emulator : public testing::Test {
 protected:
  void SetUp() override {
    proxflock_emulator_reset();
    proxflock_emulator_set("checks", 1);
    in.reserve(kBytes);
    out.reserve(kBytes);
    host.reserve(kBytes);
    std::iota(host.as<double>(), host.as<double>() + kSize, 0.0);
  }

  void upload() { copy(in.data(), host.data(), kBytes, stream.get()); }
  void launch(Fault fault = Fault::none) {
    check(planted::reverse(grid, in.as<double>(), out.as<double>(), fault), "reverse");
  }
  void download(cudaStream_t on) { copy(host.data(), out.data(), kBytes, on); }
  [[nodiscard]] double first() const { return host.as<double>()[0]; }

  /// The message of the error that the work gives, at once or at the next synchronisation.
  template <class Work>
  std::string error_of(Work work) {
    try {
      work();
      synchronise(stream.get());
    } catch (const std::runtime_error& error) {
      return error.what();
    }
    return "no error";
  }

  std::string error_with(Fault fault) {
    return error_of([&] {
      upload();
      launch(fault);
    });
  }

  std::string error_of_keeping(Fault fault) {
    return error_of([&] {
      upload();
      counter.reserve(sizeof(int));
      clear(counter.data(), sizeof(int), stream.get());
      check(planted::keep_odd(grid, in.as<double>(), out.as<double>(), counter.as<int>(), fault), "keep_odd");
    });
  }

  /// Entry 0 is entry 63 plus the sum of entries 0 to 31.
  static constexpr double kFirst = 63 + (31.0 * 32 / 2);

  DeviceBuffer in, out, counter;
  PinnedBuffer host;
  Stream stream = make_stream();  // Its work ends before the buffers go.
  Stream other = make_stream();
  Grid grid{
      .blocks = 2, .threads = kThreads, .shared_bytes = kThreads * sizeof(double), .stream = stream.get()};
};

TEST_F(Emulator, RunsACorrectKernelInAnyOrder) {
  for (int seed = 1; seed <= 4; ++seed) {
    proxflock_emulator_set("seed", seed);
    std::iota(host.as<double>(), host.as<double>() + kSize, 0.0);
    upload();
    launch();
    download(stream.get());
    synchronise(stream.get());
    EXPECT_EQ(first(), kFirst);
    EXPECT_EQ(host.as<double>()[kSize - 1], 64 + ((96 + 127) * 16));
  }
  EXPECT_EQ(proxflock_emulator_count("launches:reverse_kernel"), 4);
  EXPECT_EQ(proxflock_emulator_count("synchronisations"), 4);
  EXPECT_EQ(proxflock_emulator_count("bytes_to_device"), 4 * kBytes);
  EXPECT_EQ(proxflock_emulator_count("bytes_to_host"), 4 * kBytes);
}

TEST_F(Emulator, CatchesRaces) {
  EXPECT_TRUE(mentions(error_with(Fault::missing_barrier), "reverse_kernel: race"));
  EXPECT_TRUE(mentions(error_with(Fault::barrier_too_few_for_reuse), "race"));
  EXPECT_TRUE(mentions(error_with(Fault::two_writers), "race: a write of what another thread wrote"));
  EXPECT_TRUE(mentions(error_with(Fault::race_between_blocks), "race"));
  EXPECT_EQ(error_with(Fault::none), "no error");
}

TEST_F(Emulator, RunsBallotsAndAtomicsInAnyOrder) {
  for (int seed = 1; seed <= 4; ++seed) {
    proxflock_emulator_set("seed", seed);
    ASSERT_EQ(error_of_keeping(Fault::none), "no error");
    std::vector<double> kept(kSize / 2);
    copy(kept.data(), out.data(), kBytes / 2, stream.get());
    std::ranges::sort(kept);
    for (std::size_t k = 0; k < kept.size(); ++k) {
      EXPECT_EQ(kept[k], (2 * k) + 1);
    }
  }
}

TEST_F(Emulator, CatchesWhatAWarpOrAnAtomicLeavesUnordered) {
  EXPECT_TRUE(mentions(error_of_keeping(Fault::plain_increment), "race"));
  EXPECT_TRUE(mentions(error_of_keeping(Fault::reads_the_counter), "race"));
  EXPECT_TRUE(mentions(error_of_keeping(Fault::missing_syncwarp), "race"));
  EXPECT_TRUE(mentions(error_of_keeping(Fault::syncwarp_for_barrier), "race"));
  EXPECT_TRUE(mentions(error_of_keeping(Fault::divergent_ballot), "divergent shuffle, ballot"));
}

TEST_F(Emulator, AGraphRunsOnlyWhenItIsLaunched) {
  check(cudaStreamBeginCapture(stream.get(), cudaStreamCaptureModeGlobal), "");
  upload();
  launch();
  download(stream.get());
  cudaGraph_t graph = nullptr;
  check(cudaStreamEndCapture(stream.get(), &graph), "");
  synchronise(stream.get());
  EXPECT_EQ(first(), 0);
  cudaGraphExec_t ready = nullptr;
  check(cudaGraphInstantiate(&ready, graph, 0), "");
  for (const double start : {0.0, 1.0}) {
    std::iota(host.as<double>(), host.as<double>() + kSize, start);
    check(cudaGraphLaunch(ready, stream.get()), "");
    synchronise(stream.get());
    EXPECT_EQ(first(), kFirst + (33 * start));
  }
  check(cudaGraphExecDestroy(ready), "");
  check(cudaGraphDestroy(graph), "");
}

TEST_F(Emulator, AWaitOrAnAllocationSpoilsACapture) {
  const auto spoils = [&](auto work) {
    check(cudaStreamBeginCapture(stream.get(), cudaStreamCaptureModeGlobal), "");
    EXPECT_TRUE(mentions(error_of(work), "capturing"));
    cudaGraph_t graph = nullptr;
    EXPECT_EQ(cudaStreamEndCapture(stream.get(), &graph), cudaErrorStreamCaptureInvalidated);
    static_cast<void>(cudaGetLastError());
  };
  spoils([&] { synchronise(stream.get()); });
  spoils([&] {
    counter.reserve(kBytes);
    ADD_FAILURE() << "the allocation went through";
  });
}

TEST_F(Emulator, CatchesBadAddresses) {
  EXPECT_TRUE(mentions(error_with(Fault::device_overrun), "out of bounds in device memory"));
  EXPECT_TRUE(mentions(error_with(Fault::shared_overrun), "out of bounds in shared memory"));
  EXPECT_TRUE(mentions(error_with(Fault::misaligned), "misaligned"));
  const std::vector<double> pageable(kSize);
  EXPECT_TRUE(mentions(
      error_of([&] { check(planted::reverse(grid, pageable.data(), out.as<double>(), Fault::none), ""); }),
      "host pointer"));
  const double* freed = in.as<double>();
  in = {};
  EXPECT_TRUE(
      mentions(error_of([&] { check(planted::reverse(grid, freed, out.as<double>(), Fault::none), ""); }),
               "out of bounds"));
  EXPECT_TRUE(
      mentions(error_of([&] { copy(out.data(), host.data(), kBytes + 1, stream.get()); }), "out of bounds"));
}

TEST_F(Emulator, CatchesUninitialisedReads) {
  EXPECT_TRUE(mentions(error_of([&] { launch(); }), "uninitialised read"));
  EXPECT_TRUE(mentions(error_with(Fault::uninitialised_shared), "uninitialised read"));
}

TEST_F(Emulator, CatchesDivergenceEvenWithoutChecks) {
  proxflock_emulator_set("checks", 0);
  EXPECT_TRUE(mentions(error_with(Fault::divergent_barrier), "divergent barrier"));
  EXPECT_TRUE(mentions(error_with(Fault::early_exit), "divergent barrier"));
  EXPECT_TRUE(mentions(error_with(Fault::divergent_shuffle), "divergent shuffle"));
}

TEST_F(Emulator, EnforcesLaunchLimits) {
  const Grid valid = grid;
  grid.threads = 1025;
  EXPECT_TRUE(mentions(error_with(Fault::none), "launch limit"));
  grid = valid;
  grid.shared_bytes = std::size_t{200} << 10;
  EXPECT_TRUE(mentions(error_with(Fault::none), "more shared memory than the device has"));
  grid.shared_bytes = std::size_t{100} << 10;
  EXPECT_EQ(error_with(Fault::none), "no error");
}

TEST_F(Emulator, RefusesAnotherDevicesStream) {
  proxflock_emulator_set("devices", 2);
  const DeviceScope scope(1);
  EXPECT_TRUE(mentions(error_with(Fault::none), "another device"));
}

TEST_F(Emulator, AMissingSynchronisationLeavesTheOldValue) {
  upload();
  launch();
  download(stream.get());
  EXPECT_EQ(first(), 0);
  synchronise(stream.get());
  EXPECT_EQ(first(), kFirst);
}

TEST_F(Emulator, AMissingWaitBetweenStreamsGivesPoison) {
  upload();
  launch();
  const Event launched = make_event();
  record(launched, stream.get());
  std::vector<double> result(kSize);
  copy(result.data(), out.data(), kBytes, other.get());
  EXPECT_TRUE(std::isnan(result[0]));
  wait(other.get(), launched);
  copy(result.data(), out.data(), kBytes, other.get());
  EXPECT_EQ(result[0], kFirst);
}

TEST_F(Emulator, AnEagerCopyOverwritesWhatAKernelHasYetToRead) {
  proxflock_emulator_set("eager_copies", 1);
  upload();
  launch();
  const std::vector<double> zeros(kSize);
  copy(in.data(), zeros.data(), kBytes, other.get());
  download(stream.get());
  synchronise(stream.get());
  EXPECT_EQ(first(), 0);
}

TEST_F(Emulator, AFreeDoesNotWaitForQueuedWork) {
  EXPECT_TRUE(mentions(error_of([&] {
                         upload();
                         synchronise(stream.get());
                         launch();
                         out = {};
                       }),
                       "out of bounds"));
}

TEST_F(Emulator, APoolsBlockIsGoneOnceItsFreeMayRun) {
  cudaMemPool_t pool = nullptr;
  const cudaMemPoolProps properties{};
  check(cudaMemPoolCreate(&pool, &properties), "");
  const auto error_when_freed_on = [&](cudaStream_t frees) {
    return error_of([&] {
      void* block = nullptr;
      check(cudaMallocFromPoolAsync(&block, kBytes, pool, stream.get()), "");
      synchronise(stream.get());
      upload();
      check(planted::reverse(grid, in.as<double>(), static_cast<double*>(block), Fault::none), "");
      check(cudaFreeAsync(block, frees), "");
    });
  };
  EXPECT_EQ(error_when_freed_on(stream.get()), "no error");
  EXPECT_TRUE(mentions(error_when_freed_on(other.get()), "out of bounds"));
  check(cudaMemPoolDestroy(pool), "");
}

TEST_F(Emulator, ChoosingADeviceMakesAContextThere) {
  proxflock_emulator_reset();
  proxflock_emulator_set("devices", 2);
  {
    const DeviceScope scope(1);
  }
  EXPECT_EQ(proxflock_emulator_count("contexts:1"), 1);
  EXPECT_EQ(proxflock_emulator_count("contexts:0"), 0);
  check(cudaSetDevice(0), "");
  EXPECT_EQ(proxflock_emulator_count("contexts:0"), 1);
}

TEST_F(Emulator, TheHostCannotTouchDeviceMemory) {
  EXPECT_DEATH(*static_cast<volatile double*>(in.as<double>()) = 1, "");
}

TEST_F(Emulator, FailsOnDemand) {
  proxflock_emulator_set("fail_allocation", 1);
  EXPECT_THROW(in.reserve(2 * kBytes), MemoryError);
  in.reserve(2 * kBytes);
  proxflock_emulator_set("fail_launch", 1);
  EXPECT_TRUE(mentions(error_with(Fault::none), "launch failure"));
  EXPECT_EQ(proxflock_emulator_count("live_allocations"), 3);
}

TEST_F(Emulator, CountsSectors) {
  proxflock_emulator_set("sectors", 1);
  ASSERT_EQ(error_with(Fault::none), "no error");
  // Four warps each load and store 256 contiguous bytes.
  EXPECT_EQ(proxflock_emulator_count("requests"), 8);
  EXPECT_EQ(proxflock_emulator_count("sectors"), 64);
  ASSERT_EQ(error_with(Fault::strided), "no error");
  EXPECT_EQ(proxflock_emulator_count("sectors:reverse_kernel"), 64 + (4 * 32) + (4 * 8));
  EXPECT_EQ(proxflock_emulator_count("ideal_sectors"), 128);
}

}  // namespace
}  // namespace proxflock::cuda
