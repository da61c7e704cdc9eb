// Any one of the operations over a batch, as a device takes it.
#pragma once

#include <algorithm>
#include <new>
#include <type_traits>

#include "kernels/batch/assembly.hpp"
#include "kernels/batch/forecast.hpp"
#include "kernels/batch/operations.hpp"
#include "kernels/batch/prox.hpp"
#include "kernels/batch/sqp_search.hpp"

// On the CPU each body's loop is compiled apart, with all of the registers.
#ifdef __CUDACC__
#define PROXFLOCK_OPERATION PROXFLOCK_SHARED_INLINE
#else
#define PROXFLOCK_OPERATION [[gnu::noinline]]
#endif

namespace proxflock::batch {

/// One of the bodies, with the size of its output. It is trivially copyable: a kernel takes it by value.
template <class... Bodies>
class OneOf {
 public:
  /// `effort` is about how many numbers the body works through for one entry.
  template <class Body>
    requires(std::is_same_v<Body, Bodies> || ...)
  OneOf(Index instances, Index entries, const Body& body, Index effort = 1)
      : instances_(instances), entries_(entries), effort_(effort) {
    int kind = 0;
    ((kind_ = std::is_same_v<Body, Bodies> ? kind : kind_, ++kind), ...);
    new (body_) Body(body);
  }

  [[nodiscard]] PROXFLOCK_SHARED_INLINE Index instances() const { return instances_; }
  [[nodiscard]] PROXFLOCK_SHARED_INLINE Index entries() const { return entries_; }
  [[nodiscard]] Index work() const { return instances_ * entries_ * effort_; }

  /// Computes the entries [first, last) of one instance. A GPU thread takes one entry, a CPU thread all.
  PROXFLOCK_SHARED_INLINE void apply(Index instance, Index first, Index last) const {
    int kind = 0;
    ((kind_ == kind++ ? each(*reinterpret_cast<const Bodies*>(body_), instance, first, last) : void()), ...);
  }

 private:
  /// The body is copied, so that the compiler knows that no store changes it. One that has work for each
  /// instance takes the whole range.
  template <class Body>
  PROXFLOCK_OPERATION static void each(const Body body, Index instance, Index first, Index last) {
    if constexpr (std::is_invocable_v<Body, Index, Index, Index>) {
      body(instance, first, last);
    } else {
      for (Index entry = first; entry < last; ++entry) {
        body(instance, entry);
      }
    }
  }

  Index instances_, entries_, effort_;
  int kind_ = 0;
  alignas(double) unsigned char body_[std::max({sizeof(Bodies)...})] = {};
};

using Operation =
    OneOf<AffineMap, Combine, Product, Threshold, Gather, Clip, Ramp, Mark, Aggregate, Prox, Expand, Differs,
          Assemble, Harden, Forecast, Guess, Attempt, Judge, Linearise, Aim, Conclude>;

}  // namespace proxflock::batch
