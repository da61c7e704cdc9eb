// What a search knows of a soft constraint. Its cost is zero between two kinks, rises by a slope beyond each,
// and ends at two hard bounds. So it has three pieces, -1, 0 and 1. Within one it is a hard interval under a
// constant force, except that a multiplier at a kink has a cap. There the constraint crosses to the next.
//
// A side without a kink has it at the hard bound, with an infinite slope.
#pragma once

#include "kernels/core/crew.hpp"
#include "kernels/core/search_layout.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Real>
struct Kinked {
  Real lower, upper, kink_lower, kink_upper, slope_lower, slope_upper;

  /// Of part(ColumnPart).
  template <class Part>
  PROXFLOCK_INLINE static Kinked of(Part part) {
    return {part(kHardLower), part(kHardUpper),  part(kKinkLower),
            part(kKinkUpper), part(kSlopeLower), part(kSlopeUpper)};
  }

  PROXFLOCK_INLINE static Kinked hard(Real lower, Real upper) {
    return {lower, upper, lower, upper, kInfinity, kInfinity};
  }

  [[nodiscard]] PROXFLOCK_INLINE Real force(Real piece) const {
    return only(piece > 0.0, slope_upper) - only(piece < 0.0, slope_lower);
  }

  /// A piece's upper end for a `sign` of 1, and its lower one for -1.
  [[nodiscard]] PROXFLOCK_INLINE Real end(Real piece, Real sign) const {
    const Real point = 2.0 * piece + sign;
    return select(point > 0.0, select(point > 2.0, upper, kink_upper),
                  select(point < -2.0, lower, kink_lower));
  }

  /// The most that the multiplier there can be.
  [[nodiscard]] PROXFLOCK_INLINE Real cap(Real piece, Real sign) const {
    const Real point = 2.0 * piece + sign;
    return select(abs(point) > 2.0, Real(kInfinity), select(point > 0.0, slope_upper, slope_lower));
  }

  /// The nearest multiplier that the constraint can have at a value.
  [[nodiscard]] PROXFLOCK_INLINE Real admissible(Real at, Real multiplier) const {
    const Real most = select(at >= upper, Real(kInfinity),
                             only(at >= kink_upper, slope_upper) - only(at < kink_lower, slope_lower));
    const Real least = select(at <= lower, Real(-kInfinity),
                              only(at > kink_upper, slope_upper) - only(at <= kink_lower, slope_lower));
    return min(max(multiplier, least), most);
  }
};

/// One instance's pieces, in kPieceArrays arrays that the caller fills, the last with zeros.
template <class Crew, class T = typename Crew::Entry, class Array = typename Crew::Array>
struct Pieces {
  bool exist;  ///< Without them every constraint is hard.
  int packs;
  Array parts;
  Array lower;  ///< The ends of each constraint's piece, which its basis goes by.
  Array upper;

  [[nodiscard]] PROXFLOCK_INLINE Array operator[](int part) const { return parts + long{part} * packs; }
  [[nodiscard]] PROXFLOCK_INLINE T& at(int part, int i) const { return Crew::at((*this)[part], i); }
  [[nodiscard]] PROXFLOCK_INLINE T& piece(int i) const { return at(kColumnParts, i); }
  [[nodiscard]] PROXFLOCK_INLINE Kinked<double> term(int i) const {
    return Kinked<double>::of([&](int part) { return double{at(part, i)}; });
  }
  [[nodiscard]] PROXFLOCK_INLINE T cap(int i, T sign) const {
    return static_cast<T>(term(i).cap(piece(i), sign));
  }
  [[nodiscard]] PROXFLOCK_INLINE T compliance(int i) const { return exist ? at(kCompliance, i) : T{}; }

  [[nodiscard]] PROXFLOCK_INLINE bool is_equality(int i) const {
    return exist ? at(kHardLower, i) == at(kHardUpper, i) : Crew::at(lower, i) == Crew::at(upper, i);
  }

  PROXFLOCK_INLINE void cross(const Crew& crew, int i, T sign) const {
    once(crew, [&] {
      const double next = piece(i) += sign;
      Crew::at(lower, i) = static_cast<T>(term(i).end(next, -1.0));
      Crew::at(upper, i) = static_cast<T>(term(i).end(next, 1.0));
    });
  }
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
