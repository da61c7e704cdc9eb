// Keeps the blocks of one multiprocessor in the same part of the code.
//
// A step's instructions do not fit a multiprocessor's cache. Blocks that each run another part of it spend up
// to five sixths of their time waiting for instructions, where blocks that run together fetch them once.
//
// Only a block that is running joins, and it leaves before it ends, so nobody waits for one that has yet to
// start. Nobody waits for longer than another's leg, however many steps that one's instance takes.
#pragma once

#include "kernels/core/pace.hpp"

namespace proxflock::cuda {

/// `Word` is an int that the members share, with the atomic `add(amount)` and `replace(expected, wanted)`,
/// which return what it was, and `read()`, which may pause first. It is zero before the first member joins.
template <class Word>
class Convoy {
 public:
  PROXFLOCK_INLINE explicit Convoy(Word word) : word_(word) {}

  PROXFLOCK_INLINE void join() const { word_.add(kMember); }

  PROXFLOCK_INLINE void leave() const {
    int state = word_.add(-kMember) - kMember;
    while (all_wait(state)) {
      state = release(state);
    }
  }

  /// Returns once all members next begin that leg. This one sits out those before it.
  PROXFLOCK_INLINE void begin(kernels::Leg leg) const {
    int state = 0;
    do {
      state = word_.add(kWaiting) + kWaiting;
      for (const int ending = state / kLeg; state / kLeg == ending;) {
        state = all_wait(state) ? release(state) : word_.read();
      }
    } while (state / kLeg != static_cast<int>(leg));
  }

 private:
  // The word's three counts.
  static constexpr int kMember = 1;
  static constexpr int kWaiting = 1 << 12;
  static constexpr int kLeg = 1 << 24;

  PROXFLOCK_INLINE static bool all_wait(int state) {
    const int members = state % kWaiting;
    return members > 0 && state % kLeg / kWaiting == members;
  }

  /// Starts the next leg, unless the word has changed. Returns the word.
  [[nodiscard]] PROXFLOCK_INLINE int release(int state) const {
    const int next = ((state / kLeg + 1) % kernels::kLegs * kLeg) + (state % kWaiting);
    const int found = word_.replace(state, next);
    return found == state ? next : found;
  }

  Word word_;
};

}  // namespace proxflock::cuda
