// Goldfarb and Idnani's dual active-set search, for one instance: find the multipliers v with
//
//     w = w0 - M v  in [lower, upper],    v > 0 only at an upper bound, and v < 0 only at a lower one.
//
// It raises a violated constraint's multiplier until that holds, while the active ones stay at their bounds,
// and releases each whose multiplier reaches zero on the way. The dual objective rises, so it cannot cycle. A
// constraint that depends on the active ones and releases none is a Farkas certificate.
//
// A basis is the algebra: gram.hpp or tableau.hpp. It works on the constraint that it last offered, and has
//
//   places()              the active constraints' arrays
//   for_places(visit)     one member calls visit(place, constraint), for each of them
//   for_guesses(visit)    offers each constraint of the warm start
//   survey()              `going` while some constraint is violated
//   choose(visit)         offers some of those, while `visit` returns `going`, and returns what it last did
//   open()                fills `ratio`, and returns the curvature: how fast the multiplier lowers its value
//   floors()              below which those two are rounding
//   move(amount)          adds to the multiplier
//   enlist(sign, multiplier, amount, curvature)
//                         a last `move`, after which the constraint is active
//   pass_over()           in its place, for a guess that is left out
//   release(place)        frees a place whose multiplier is zero, and opens again
//   drop(place)           frees a place, and takes its multiplier to zero
//   runs_off(gain)        learns twice a move's gain in the objective, or more, and tells whether to stop at
//   it
#pragma once

#include "kernels/core/crew.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

enum class SearchEnd : std::uint8_t { solved, infeasible, abandoned, going };

/// By place. Entries that are not in use are zero.
template <class Array>
struct Places {
  int packs;
  Array v;
  Array side;   ///< It has the multiplier's sign, and is zero for an equality.
  Array ratio;  ///< How the active constraints make up the offered one.
};

template <class T>
struct Offer {
  int constraint;
  T sign;  ///< 1 for its upper side, and -1 for its lower.
  T violation;
};

template <class T>
struct Floors {
  T rate;            ///< For `ratio` times `side`.
  T curvature;       ///< With less, the constraint depends on the active ones.
  T safe_curvature;  ///< With less, a guess is left out.
};

/// It keeps a quotient finite.
template <class T>
inline constexpr T kTiny = sizeof(T) < sizeof(double) ? 1e-30 : 1e-200;

/// Makes the guess active, less what is nearly dependent or pulls the wrong way.
template <class Crew, class Basis, class T = typename Crew::Entry>
PROXFLOCK_INLINE void take_guess(const Crew& crew, Basis& basis) {
  basis.for_guesses([&](const Offer<T>& guess) {
    const T curvature = basis.open();
    if (crew.agreed(curvature > basis.floors().safe_curvature)) {
      const T multiplier = guess.sign * guess.violation / curvature;
      basis.enlist(guess.sign, multiplier, multiplier, curvature);
    } else {
      basis.pass_over();
    }
  });
  const auto active = basis.places();
  const auto wrongness = [&](int p) { return -(active.side[p] * active.v[p]); };
  T worst = 0;
  for (int place = 0; (place = arg_max(crew, basis.places().packs, worst, wrongness)) >= 0;) {
    basis.drop(place);
  }
}

/// Raises a multiplier until its constraint holds. A certificate that ends before that has it in `outside`.
template <class Crew, class Basis, class T = typename Crew::Entry, class Pack = typename Crew::Pack>
PROXFLOCK_INLINE SearchEnd take_in(const Crew& crew, Basis& basis, Offer<T> offer, T& outside) {
  const T sign = offer.sign;
  const Floors<T> floors = basis.floors();
  T raised = 0;
  for (T curvature = basis.open();;) {
    const auto active = basis.places();
    const bool independent = crew.agreed(curvature > floors.curvature);
    const T step = offer.violation / curvature;
    const auto rate = [&](int p) { return sign * active.side[p] * active.ratio[p]; };
    const auto room = [&](int p) { return larger(active.side[p] * active.v[p], kTiny<T> - Pack{}); };
    if (independent && !(largest(crew, active.packs, [&](int p) { return step * rate(p) - room(p); }) > 0)) {
      basis.enlist(sign, sign * (raised + step), sign * step, curvature);
      return basis.runs_off(offer.violation * step) ? SearchEnd::infeasible : SearchEnd::going;
    }
    T fastest = 0;  // A multiplier reaches zero after a step of 1 / fastest.
    const int blocking = arg_max(crew, active.packs, fastest, [&](int p) {
      return rate(p) > (independent ? T{} : floors.rate) ? rate(p) / room(p) : Pack{};
    });
    if (blocking < 0) {
      crew.each(active.packs, [&](int p) { active.v[p] = -sign * active.ratio[p]; });
      outside = sign;
      return SearchEnd::infeasible;
    }
    basis.move(sign / fastest);
    raised += 1 / fastest;
    if (basis.runs_off(offer.violation / fastest)) {
      outside = sign * raised;
      return SearchEnd::infeasible;
    }
    offer.violation -= larger(curvature, T{}) / fastest;
    curvature = basis.release(blocking);
  }
}

/// Chooses at most `steps` times, and leaves there how often it did. Some member then calls
/// sink(constraint, multiplier) for each of the active set, which on `infeasible` is the certificate.
template <class Crew, class Basis, class Sink, class T = typename Crew::Entry>
PROXFLOCK_CPU_PASS SearchEnd search(const Crew& crew, Basis& basis, int& steps, Sink sink) {
  take_guess(crew, basis);
  const int most = steps;
  SearchEnd end = SearchEnd::going;
  int last = 0;
  T outside = 0;
  const auto take = [&](const Offer<T>& offer) {
    last = offer.constraint;
    return take_in(crew, basis, offer, outside);
  };
  for (steps = 0; (end = basis.survey()) == SearchEnd::going; ++steps) {
    if (end = crew.agreed(steps < most) ? basis.choose(take) : SearchEnd::abandoned;
        end != SearchEnd::going) {
      break;
    }
  }
  const auto active = basis.places();
  basis.for_places([&](int place, int constraint) {
    const T v = Crew::at(active.v, place);
    sink(constraint, v * Crew::at(active.side, place) < 0 ? T{} : v);
  });
  if (crew.agreed(outside != 0)) {
    once(crew, [&] { sink(last, outside); });
  }
  return end;
}

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
