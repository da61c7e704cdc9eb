// Goldfarb and Idnani's dual active-set search, for one instance: find the multipliers v with
//
//     w = w0 - M v  in [lower, upper],    v > 0 only at an upper bound, and v < 0 only at a lower one.
//
// It raises a violated constraint's multiplier until that holds, while the active ones stay at their bounds,
// and releases each whose multiplier reaches zero on the way. The dual objective rises, so it cannot cycle. A
// constraint that depends on the active ones and releases none is a Farkas certificate. A soft constraint
// whose multiplier reaches its cap keeps that force, and is released into its next piece; see pieces.hpp. A
// spring has a compliance, which a basis adds to its entry on M's diagonal.
//
// A basis is the algebra: gram.hpp or tableau.hpp. It works on the constraint that it last offered, and has
//
//   places()              the active constraints' arrays
//   for_places(visit)     one member calls visit(place, constraint), for each of them
//   member(place)         the constraint there
//   pieces()              the soft constraints' state
//   for_guesses(settle, visit)
//                         offers each constraint of the warm start for which settle(constraint, guess) holds
//   push(constraint, force)
//                         adds a force for good, before any offer of that constraint
//   keep(constraint, force)
//                         learns that a multiplier which it has moved will stay without a place
//   survey()              `going` while some constraint is violated
//   choose(visit)         offers some of those, while `visit` returns `going`, and returns what it last did
//   open()                fills `ratio`, and returns the curvature: how fast the multiplier lowers its value
//   floors()              below which those two are rounding
//   move(amount)          adds to the multiplier
//   enlist(sign, multiplier, amount, curvature)
//                         a last `move`, after which the constraint is active
//   pass_over()           in its place, for a constraint that stays without a place
//   release(place)        frees a place whose multiplier is zero, and opens again
//   drop(place)           frees a place, and takes its multiplier to zero
//   runs_off(gain)        learns twice a move's gain in the objective, or more, and tells whether to stop at
//   it
#pragma once

#include "kernels/core/arithmetic.hpp"
#include "kernels/search/pieces.hpp"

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
  Array spare;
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

/// As a guess, it marks an equality whose multiplier is not known.
inline constexpr double kSlightGuess = 1e-20;
/// So few guesses cost little, right or wrong.
inline constexpr int kFewGuesses = 4;

/// `guess` has a warm start's multipliers by constraint, and `values` are those without any constraints.
/// The dual objective rises along the right multipliers. Where it falls along these, and clearly more of them
/// press on a constraint that holds than on one that is violated, those would only have to be released again.
template <class Crew, class T = typename Crew::Entry, class Pack = typename Crew::Pack,
          class Array = typename Crew::Array>
PROXFLOCK_INLINE void drop_poor_guess(const Crew& crew, const Pieces<Crew>& pieces, Array guess,
                                      Array values) {
  const auto slope = [&](int p) {
    const Pack past = guess[p] > 0 ? values[p] - pieces.upper[p] : pieces.lower[p] - values[p];
    return magnitude(guess[p]) > 0 ? magnitude(guess[p]) * past : Pack{};
  };
  const auto vote = [&](int p) {  // An equality has none.
    const Pack width =
        pieces.exist ? pieces[kHardUpper][p] - pieces[kHardLower][p] : pieces.upper[p] - pieces.lower[p];
    const Pack own = width > 0 ? slope(p) : Pack{};
    return own > 0 ? 1 - Pack{} : (own < 0 ? -1 - Pack{} : Pack{});
  };
  Pack slopes{};
  Pack votes{};
  for_count(pieces.packs, [&](int p) {
    slopes += slope(p);
    votes += vote(p);
  });
  if (crew.agreed(crew.sum(votes) < -kFewGuesses) && crew.agreed(crew.sum(slopes) < 0)) {
    crew.each(pieces.packs, [&](int p) { guess[p] = vote(p) < 0 ? Pack{} : guess[p]; });
  }
}

/// A guess within this much of a cap is at it.
template <class T>
inline constexpr T kAtCap = sizeof(T) < sizeof(double) ? 1e-5 : 1e-9;

/// Where a guess has reached its cap, this moves the constraint to that piece. Returns whether more is left.
template <class Crew, class Basis, class T = typename Crew::Entry>
PROXFLOCK_INLINE bool settle_guess(const Crew& crew, Basis& basis, int i, T guess) {
  const Pieces<Crew> pieces = basis.pieces();
  const T sign = guess > 0 ? 1 : -1;
  const T cap = pieces.cap(i, sign);
  if (crew.agreed(sign * guess >= (1 - kAtCap<T>)*cap)) {
    basis.push(i, sign * cap);
    pieces.cross(crew, i, sign);
    if (crew.agreed(sign * guess <= (1 + kAtCap<T>)*cap)) {
      return false;
    }
  }
  return crew.agreed(is_finite(double{Crew::at(sign > 0 ? pieces.upper : pieces.lower, i)}));
}

/// The place whose multiplier has the largest speed(what is left of its cap, `side` times `ratio`), or -1.
template <class Crew, class Basis, class Speed, class T = typename Crew::Entry>
PROXFLOCK_INLINE int fastest_to_cap(const Crew& crew, const Basis& basis, T& fastest, Speed speed) {
  const auto active = basis.places();
  crew.each(active.packs, [&](int p) { active.spare[p] = typename Crew::Pack{}; });
  basis.for_places([&](int place, int i) {
    const T side = Crew::at(active.side, place);
    const T cap = magnitude(side) * basis.pieces().cap(i, side > 0 ? 1 : -1);
    if (side != 0 && cap < static_cast<T>(kInfinity)) {
      Crew::at(active.spare, place) =
          speed(cap - side * Crew::at(active.v, place), side * Crew::at(active.ratio, place));
    }
  });
  return arg_max(crew, active.packs, fastest, [&](int p) { return active.spare[p]; });
}

/// Makes the guess active, less what is nearly dependent, pulls the wrong way or is past its cap.
template <class Crew, class Basis, class T = typename Crew::Entry>
PROXFLOCK_INLINE void take_guess(const Crew& crew, Basis& basis) {
  const bool soft = basis.pieces().exist;
  const auto settle = [&](int i, T guess) { return !soft || settle_guess(crew, basis, i, guess); };
  basis.for_guesses(settle, [&](const Offer<T>& guess) {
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
  for (;;) {
    int place = arg_max(crew, basis.places().packs, worst, wrongness);
    if (place < 0 && soft) {
      place = fastest_to_cap(crew, basis, worst, [](T room, T /*rate*/) { return -room; });
    }
    if (place < 0) {
      return;
    }
    basis.drop(place);
  }
}

/// Raises a multiplier until its constraint holds. A certificate that ends before that has it in `outside`.
template <class Crew, class Basis, class T = typename Crew::Entry, class Pack = typename Crew::Pack>
PROXFLOCK_INLINE SearchEnd take_in(const Crew& crew, Basis& basis, Offer<T> offer, T& outside) {
  const T sign = offer.sign;
  const Floors<T> floors = basis.floors();
  const bool soft = basis.pieces().exist;
  T raised = 0;
  for (T curvature = basis.open();;) {
    const auto active = basis.places();
    const bool independent = crew.agreed(curvature > floors.curvature);
    const T step = offer.violation / curvature;
    const auto rate = [&](int p) { return sign * active.side[p] * active.ratio[p]; };
    const auto room = [&](int p) { return larger(active.side[p] * active.v[p], kTiny<T> - Pack{}); };
    T filling = 0;  // A multiplier reaches its cap after a step of 1 / filling.
    int full = -1;  // Its place, unless it is the offered one.
    if (soft) {
      full = fastest_to_cap(crew, basis, filling, [&](T left, T fall) {
        return -sign * fall > (independent ? T{} : floors.rate) ? -sign * fall / larger(left, kTiny<T>) : T{};
      });
      const T own = 1 / larger(basis.pieces().cap(offer.constraint, sign) - raised, kTiny<T>);
      full = crew.agreed(own >= filling) ? -1 : full;
      filling = larger(own, filling);
    }
    if (independent && (!soft || crew.agreed(step * filling <= 1)) &&
        !(largest(crew, active.packs, [&](int p) { return step * rate(p) - room(p); }) > 0)) {
      basis.enlist(sign, sign * (raised + step), sign * step, curvature);
      return basis.runs_off(offer.violation * step) ? SearchEnd::infeasible : SearchEnd::going;
    }
    T fastest = 0;  // A multiplier reaches zero after a step of 1 / fastest.
    int blocking = arg_max(crew, active.packs, fastest, [&](int p) {
      return rate(p) > (independent ? T{} : floors.rate) ? rate(p) / room(p) : Pack{};
    });
    const bool crosses = soft && crew.agreed(filling > fastest);
    if (crosses) {
      fastest = filling;
      blocking = full;
    } else if (blocking < 0) {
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
    if (crosses) {
      const int i = full < 0 ? offer.constraint : basis.member(full);
      const T side = full < 0 ? sign : (Crew::at(active.side, full) > 0 ? 1 : -1);
      basis.keep(i, side * basis.pieces().cap(i, side));
      basis.pieces().cross(crew, i, side);
      if (full < 0) {
        basis.pass_over();
        return SearchEnd::going;
      }
    }
    offer.violation -= larger(curvature, T{}) / fastest;
    curvature = basis.release(blocking);
  }
}

/// Chooses at most `steps` times, and leaves there how often it did. Some member then calls
/// sink(constraint, multiplier) for each of the active set, which on `infeasible` is the certificate. The
/// pieces' forces are not in those.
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
