// A crew runs one instance's search. Unlike a team it is in step with no other instance, and so may branch.
// A pack is neighbouring entries of that instance: a CPU's vector, or an entry in each thread of a warp.
//
//   Entry, Pack, Array    `array[p]` is this member's part of pack p, and `array + p` starts there
//   kSize                 the entries in a pack, at most 32
//   view(memory)          memory that starts at a whole pack, as an Array
//   at(array, i)          entry i, for any member
//
//   each(count, body)     every member runs body(i) for all i < count, and writes only its own parts of packs
//   spread(count, body)   one member runs body(i), for each i < count
//   sync()                a barrier. The two above have one on either side, and nothing else writes memory
//
//   sum(pack), max(pack)  over a pack's entries; every member gets the result
//   agreed(condition)     the condition, which a GPU's compiler then knows to be the same in every member
//   at_least(pack, least) bit k tells whether entry k is that large
//   leading(packs, term)  like arg_max below, but it need tell values apart to four digits only
//
// Between these calls, every member holds the same values.
#pragma once

#include "kernels/core/fixed.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

/// The loops of a crew of one thread.
struct OneThread {
  template <class Body>
  PROXFLOCK_INLINE static void each(int count, Body body) {
    for_count(count, body);
  }
  template <class Body>
  PROXFLOCK_INLINE static void spread(int count, Body body) {
    for_count(count, body);
  }
  PROXFLOCK_INLINE static void sync() {}
  PROXFLOCK_INLINE static bool agreed(bool condition) { return condition; }
};

/// One thread, whose pack is a double.
template <class ArrayType>
struct SoloCrew : OneThread {
  using Entry = double;
  using Pack = double;
  using Array = ArrayType;
  static constexpr int kSize = 1;

  template <class Memory>
  PROXFLOCK_INLINE static Memory view(Memory memory) {
    return memory;
  }
  template <class Memory>
  PROXFLOCK_INLINE static auto& at(Memory array, int i) {
    return array[i];
  }
  PROXFLOCK_INLINE static double sum(double pack) { return pack; }
  PROXFLOCK_INLINE static double max(double pack) { return pack; }
  PROXFLOCK_INLINE static unsigned at_least(double pack, double least) { return lane_bits(pack >= least); }
};

/// For packs and entries alike. It gives `b` where either is NaN.
template <class Pack>
PROXFLOCK_INLINE Pack larger(Pack a, Pack b) {
  return a > b ? a : b;
}

template <class Pack>
PROXFLOCK_INLINE Pack magnitude(Pack pack) {
  return larger(pack, -pack);
}

PROXFLOCK_INLINE int lowest_bit(unsigned bits) {
#ifdef __CUDA_ARCH__
  return __ffs(static_cast<int>(bits)) - 1;
#else
  return __builtin_ctz(bits);
#endif
}

/// body(lane) for each lane of a mask. It is no collective.
template <class Mask, class Body>
PROXFLOCK_INLINE void for_lanes(Mask where, Body body) {
  for (unsigned bits = lane_bits(where); bits != 0; bits &= bits - 1) {
    body(lowest_bit(bits));
  }
}

/// visit(first, bits) for each run of packs that fills a word, while it returns true. Each pack has `Width`
/// bits, which are marked(pack). A loop over a word mispredicts far less often than a test of each pack.
template <int Width, class Marked, class Visit>
PROXFLOCK_INLINE void for_words(int packs, Marked marked, Visit visit) {
  constexpr int kRun = 32 / Width;
  for (int first = 0; first < packs; first += kRun) {
    unsigned bits = 0;
    for_count(packs - first < kRun ? packs - first : kRun,
              [&](int p) { bits |= marked(first + p) << (p * Width); });
    if (!visit(first * Width, bits)) {
      return;
    }
  }
}

/// visit(i) for the entries whose bits marked(pack) sets, while it returns true.
template <class Crew, class Marked, class Visit>
PROXFLOCK_INLINE void for_marked(int packs, Marked marked, Visit visit) {
  for_words<Crew::kSize>(packs, marked, [&](int first, unsigned bits) {
    while (bits != 0 && visit(first + lowest_bit(bits))) {
      bits &= bits - 1;
    }
    return bits == 0;
  });
}

/// One member runs `body`.
template <class Crew, class Body>
PROXFLOCK_INLINE void once(const Crew& crew, Body body) {
  crew.spread(1, [&](int /*first*/) { body(); });
}

/// `each`, with body(first, Fixed<width>) over blocks of at most `Most` packs that are about equal.
template <int Most, class Crew, class Body>
PROXFLOCK_INLINE void each_block(const Crew& crew, int packs, Body body) {
  crew.sync();
  for (int first = 0, width = 0; first < packs; first += width) {
    const int left = packs - first;
    width = left <= Most ? left : (left < 2 * Most ? (left + 1) / 2 : Most);
    with_width<Most>(width, [&](auto fixed) { body(first, fixed); });
  }
  crew.sync();
}

template <class Crew, class Array = typename Crew::Array>
PROXFLOCK_INLINE void add_multiple(const Crew& crew, int packs, Array to, typename Crew::Entry by,
                                   Array from) {
  crew.each(packs, [&](int p) { to[p] += by * from[p]; });
}

template <class Crew, class Array = typename Crew::Array>
PROXFLOCK_INLINE auto dot(const Crew& crew, int packs, Array a, Array b) {
  typename Crew::Pack sum{};
  for_count(packs, [&](int p) { sum += a[p] * b[p]; });
  return crew.sum(sum);
}

/// The largest entry of term(p) for p < packs, or zero.
template <class Crew, class Term>
PROXFLOCK_INLINE auto largest(const Crew& crew, int packs, Term term) {
  typename Crew::Pack most{};
  for_count(packs, [&](int p) { most = larger(term(p), most); });
  return crew.max(most);
}

/// The first index of that entry, which goes to `most`; -1 where none is positive.
template <class Crew, class Term>
PROXFLOCK_INLINE int arg_max(const Crew& crew, int packs, typename Crew::Entry& most, Term term) {
  most = largest(crew, packs, term);
  for (int p = 0; p < packs && most > 0; ++p) {
    if (const unsigned bits = crew.at_least(term(p), most); bits != 0) {
      return p * Crew::kSize + lowest_bit(bits);
    }
  }
  return -1;
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
