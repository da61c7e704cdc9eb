// The products, solves and factorisation of a small plan, written out for warps.
//
// A task is one sum. A slice is the tasks of one warp, with their terms listed lane by lane, so that a warp
// reads its table in whole lines and looks nothing up. A phase is the slices between two barriers. Offsets
// and indices have 16 bits; a larger plan has no slices.
#pragma once

#include <cstdint>

#include "kernels/core/target.hpp"

namespace proxflock::kernels {

inline constexpr int kWarpSize = 32;
/// In the low half of a word: there is no term, or no task.
inline constexpr std::uint32_t kNoEntry = 0xffff;

/// What a lane loads at once. A word is two halves, and the first named is the low one.
struct alignas(16) Words {
  static constexpr int kCount = 4;
  std::uint32_t word[kCount];
};

struct alignas(8) Slice {
  /// A lane's first Words are the slice's head, which can be loaded before anything is known of it.
  static constexpr int kHead = 2;

  int tail;  ///< Lane l's k-th Words after the head are at tail + kWarpSize * k + l.
  std::uint16_t length;
  std::uint8_t split;  ///< 2^split neighbouring lanes share each task, and the first has its target.
  std::uint8_t width;  ///< Of the widest front that it updates.
};

enum class Work : std::uint8_t {
  // A term is a word: a value's offset, and an index of the vector. A target is an index too.
  product,
  forward_sums,   ///< b -= sum
  backward_sums,  ///< b -= sum / pivot
  // The unknowns of a subtree wait for each other within one warp. A term has a lane in place of the index.
  forward_chain,
  backward_chain,
  /// A term is two words: the offsets of a source's entry in the row and of its first in the front's columns;
  /// its KKT index, and a bit for each column that it has. A target is the offset of the row's first entry,
  /// and the front's height times 8 plus the row's entries.
  update,
  // A task of these is one Words: a front's offset and height; a row, and its width; its KKT indices.
  rows,     ///< Eliminates a row below the corner. The first of them records the pivots.
  corners,  ///< Comes last, since those rows read the corners as they were.
};

/// Its slices follow those of the phase before it.
struct alignas(8) Phase {
  int count;
  Work work;
  bool of_leaves;  ///< The terms' offsets are in A, and not in the factor.
};

struct SliceTables {
  enum Job : std::uint8_t { kTimesA, kTimesATransposed, kTimesP, kSolve, kFactor, kJobs };
  static constexpr int kProducts = kSolve;  ///< Each is one phase.
  /// Warps look ahead by up to so many slices, and the tables have them past their ends.
  static constexpr int kLookAhead = 16;

  struct Start {
    int phase;
    int slice;
  };

  [[nodiscard]] PROXFLOCK_SHARED_INLINE bool exist() const { return start[kJobs].phase > 0; }

  Start start[kJobs + 1];
  const Phase* phases;
  const Slice* slices;
  const std::uint32_t* targets;  ///< By slice and lane.
  const Words* heads;            ///< By slice, place in the head, and lane.
  const Words* tails;
};

}  // namespace proxflock::kernels
