// How a GPU's innermost loops read entries that may be absent.
//
// A workspace's pointer may lead to shared or to global memory. ptxas often gives a load through it that
// stands under a condition two more instructions, which wait for the load before it.
#pragma once

#include "kernels/core/target.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// Entries that the compiler knows to be in shared memory, whose loads are short under any condition.
template <class T>
struct OnChip {
  T* entries;

  PROXFLOCK_INLINE T& operator[](long index) const { return entries[index]; }
  PROXFLOCK_INLINE OnChip operator+(long more) const { return {entries + more}; }
};

/// array[index] where it is wanted, and otherwise zero.
template <class Array, class Index>
PROXFLOCK_INLINE double entry_if(bool wanted, Array array, Index index) {
  return wanted ? array[index] : 0.0;
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
