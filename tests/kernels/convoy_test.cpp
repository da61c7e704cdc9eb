// The emulator runs one block at a time, so here threads of the host stand for a multiprocessor's blocks.
#include "kernels/cuda/convoy.hpp"

#include <gtest/gtest.h>

#include <array>
#include <atomic>
#include <latch>
#include <random>
#include <thread>
#include <vector>

namespace proxflock::cuda {
namespace {

using kernels::kLegs;
using kernels::Leg;

constexpr int kMembers = 6;

struct HostWord {
  std::atomic<int>* word;

  int add(int amount) const { return word->fetch_add(amount); }  // NOLINT(*-nodiscard)
  [[nodiscard]] int replace(int expected, int wanted) const {
    word->compare_exchange_strong(expected, wanted);
    return expected;
  }
  [[nodiscard]] int read() const {
    std::this_thread::yield();
    return word->load();
  }
};

template <class Member>
void run_members(std::atomic<int>& word, Member member) {
  std::vector<std::jthread> threads;
  threads.reserve(kMembers);
  for (int k = 0; k < kMembers; ++k) {
    threads.emplace_back(member, Convoy(HostWord{&word}), k);
  }
}

TEST(Convoy, NobodyBeginsALegBeforeAllHaveEndedTheLast) {
  std::atomic<int> word = 0;
  std::atomic<int> ended = 0;
  std::latch joined(kMembers);
  run_members(word, [&](Convoy<HostWord> convoy, int /*member*/) {
    convoy.join();
    joined.arrive_and_wait();
    for (int leg = 0; leg < 100; ++leg) {
      convoy.begin(static_cast<Leg>(leg % kLegs));
      EXPECT_EQ(ended / kMembers, leg);
      ++ended;
    }
    convoy.leave();
  });
}

TEST(Convoy, MembersThatComeGoAndSkipLegsNeverRunDifferentOnes) {
  std::atomic<int> word = 0;
  std::array<std::atomic<int>, kLegs> running{};
  run_members(word, [&](Convoy<HostWord> convoy, int member) {
    std::minstd_rand random(member + 1);  // NOLINT(*-msc*, *-random-generator-seed)
    for (int launch = 0; launch < 40; ++launch) {
      convoy.join();
      for (auto legs = random() % 5; legs > 0; --legs) {
        const auto leg = random() % kLegs;
        convoy.begin(static_cast<Leg>(leg));
        ++running.at(leg);
        std::this_thread::yield();
        EXPECT_EQ(running.at((leg + 1) % kLegs) + running.at((leg + 2) % kLegs), 0);
        --running.at(leg);
      }
      convoy.leave();
    }
  });
  // Nobody is left in the word, or this one would wait for ever.
  const Convoy alone(HostWord{&word});
  alone.join();
  alone.begin(Leg::third);
}

}  // namespace
}  // namespace proxflock::cuda
