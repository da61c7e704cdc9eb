// A crew of several threads, as a warp would be, for tests. Only one runs at a time, up to its next barrier.
// So a missing barrier gives a wrong answer in one of the two orders, and always the same one.
#pragma once

#include <array>
#include <cmath>
#include <semaphore>
#include <thread>
#include <vector>

#include "kernels/core/crew.hpp"

namespace proxflock::kernels {

template <bool Backwards>
class TurnCrew {
 public:
  using Entry = double;
  using Pack = double;
  static constexpr int kSize = 4;

  struct Array {
    double* start;
    int member;

    double& operator[](long p) const { return start[(p * kSize) + member]; }
    Array operator+(long p) const { return {start + (p * kSize), member}; }
  };

  TurnCrew() = default;

  /// Every member runs body(crew).
  template <class Body>
  static void run(Body body) {
    Room room;
    std::vector<std::jthread> members;
    members.reserve(kSize);
    for (int member = 0; member < kSize; ++member) {
      members.emplace_back([&, member] {
        const TurnCrew crew(room, member);
        room.gates[member].turn.acquire();
        body(crew);
        crew.hand_over();
      });
    }
    room.gates[0].turn.release();
  }

  [[nodiscard]] Array view(double* memory) const { return {memory, member_}; }
  static double& at(Array array, int i) { return array.start[i]; }
  static double roots(double pack) { return std::sqrt(pack); }

  void sync() const {
    hand_over();
    room_->gates[member_].turn.acquire();
  }

  template <class Body>
  void each(int count, Body body) const {
    sync();
    for_count(count, body);
    sync();
  }

  template <class Body>
  void spread(int count, Body body) const {
    sync();
    for (int i = member_; i < count; i += kSize) {
      body(i);
    }
    sync();
  }

  [[nodiscard]] double sum(double pack) const {
    return fold(pack, [](double a, double b) { return a + b; });
  }

  [[nodiscard]] double max(double pack) const {
    return fold(pack, [](double a, double b) { return larger(a, b); });
  }

  [[nodiscard]] bool agreed(bool condition) const { return at_least(condition ? 1.0 : 0.0, 1.0) != 0; }

  [[nodiscard]] unsigned at_least(double pack, double least) const {
    return static_cast<unsigned>(sum(pack >= least ? 1 << member_ : 0));
  }

  template <class Term>
  [[nodiscard]] int leading(int packs, Term term) const {
    double most = 0;
    return arg_max(*this, packs, most, term);
  }

 private:
  struct Gate {
    std::binary_semaphore turn{0};
  };

  struct Room {
    std::array<Gate, kSize> gates;
    std::array<double, kSize> values{};
  };

  TurnCrew(Room& room, int member) : room_(&room), member_(member) {}

  void hand_over() const { room_->gates[(member_ + (Backwards ? kSize - 1 : 1)) % kSize].turn.release(); }

  template <class Combine>
  [[nodiscard]] double fold(double pack, Combine combine) const {
    room_->values[member_] = pack;
    sync();
    const auto& all = room_->values;
    const double result = combine(combine(all[0], all[1]), combine(all[2], all[3]));
    sync();
    return result;
  }

  Room* room_ = nullptr;
  int member_ = 0;
};

}  // namespace proxflock::kernels
