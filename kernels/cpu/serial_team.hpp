// The CPU's team: one thread, which runs a vector of instances, or one. See core/team.hpp.
#pragma once

#include <cstdint>
#include <type_traits>

#include "kernels/cpu/entry.hpp"
#include "kernels/cpu/pack_crew.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class RealType>
class SerialTeam {
 public:
  using Real = RealType;
  using Array = Real*;
  using Mask = MaskOf<Real>;
  using Crew = std::conditional_t<kWidth<Real> == 1, SoloCrew<double*>, PackCrew<double>>;
  /// The crew of a tableau.
  template <class T>
  using CrewOf = PackCrew<T>;
  static constexpr bool kSerial = true;
  static constexpr bool kWarps = false;
  static constexpr bool kCurves = true;
  static constexpr bool kTiny = kWidth<Real> >= kLeastTinyLanes;

  explicit SerialTeam(const CpuTile& tile) : tile_(tile) {}

  template <class Body>
  PROXFLOCK_INLINE void each(int count, Body body) const {
    for (int i = 0; i < count; ++i) {
      body(i);
    }
  }

  template <class Body>
  PROXFLOCK_INLINE void each_instance(Mask where, Body body) const {
    for_lanes(where, [&](int lane) { body(Crew{}, lane); });
  }

  template <class Body>
  PROXFLOCK_INLINE void each_lane(Mask where, Body body) const {
    each_instance(where, [&](Crew /*crew*/, int lane) {
      body(lane, [](int count, auto one) { for_count(count, one); });
    });
  }

  [[nodiscard]] bool leader() const { return true; }
  void sync() const {}
  [[nodiscard]] PROXFLOCK_INLINE Real sum(Real value) const { return value; }
  [[nodiscard]] PROXFLOCK_INLINE Real max(Real value) const { return value; }
  [[nodiscard]] PROXFLOCK_INLINE Mask either(Mask mask) const { return mask; }
  [[nodiscard]] PROXFLOCK_INLINE bool any(Mask mask) const { return some(mask); }
  [[nodiscard]] bool cancelled() const {
    return tile_.cancelled != nullptr && tile_.cancelled(tile_.watcher);
  }
  [[nodiscard]] bool follows_a_sound_tile() const { return tile_.follows_a_sound_tile; }
  [[nodiscard]] Real instance() const {
    Real index;
    for (int lane = 0; lane < kCount; ++lane) {
      lane_of(index, lane) = static_cast<double>(tile_.instance[lane]);
    }
    return index;
  }
  [[nodiscard]] Mask occupied() const { return mask(tile_.occupied); }

  [[nodiscard]] PROXFLOCK_INLINE static Mask mask(unsigned bits) {
    if constexpr (kCount == 1) {
      return bits != 0;
    } else {
      return mask_from_bits(bits);
    }
  }

  PROXFLOCK_PASS void read(const double* data, std::int64_t stride, int count, Array out,
                           const int* target = nullptr) const {
    if (target == nullptr) {
      read_rows(data, stride, count, [&](int k, Real value) { out[k] = value; });
    } else {
      read_rows(data, stride, count, [&](int k, Real value) { out[target[k]] = value; });
    }
  }

  /// Asks for a short row of the tile after next. Spread over a computation, such calls hide the wait for
  /// memory, which `read` cannot: it asks for a whole tile at once.
  PROXFLOCK_INLINE void fetch_ahead(const Source& source, int lane) const {
    constexpr int kLine = 8;
    if (source.stride <= kShortRow) {
      const double* row = source.data + (tile_.instance[lane] + 2L * kCount) * source.stride;
      for (int k = 0; k < source.stride; k += kLine) {
        __builtin_prefetch(row + k);
      }
    }
  }

  template <class Entries>
  PROXFLOCK_PASS void write(double* data, int count, Entries in, Mask where) const {
    const unsigned bits = lane_bits(where);
    if (bits == 0) {
      return;
    }
    double* rows[kCount];
    unrolled<kCount>([&](int lane) { rows[lane] = data + tile_.instance[lane] * count; });
    for_blocks(count, [&](int first, int width) {
      Real block[kCount];
      unrolled<kCount>([&](int k) { block[k] = in[first + (k < width ? k : 0)]; });
      transpose(block);
      unrolled<kCount>([&](int lane) {
        if constexpr (kCount == 1) {
          rows[0][first] = block[0];
        } else if (((bits >> lane) & 1U) != 0) {
          __builtin_prefetch(rows[lane] + first + kAhead, 1);
          store_first(rows[lane] + first, width, block[lane]);
        }
      });
    });
  }

  template <class T>
  [[nodiscard]] Real read_one(const T* data) const {
    Real value;
    for (int lane = 0; lane < kCount; ++lane) {
      lane_of(value, lane) = data[tile_.instance[lane]];
    }
    return value;
  }

  template <class T>
  void write_one(T* data, Real value, Mask where) const {
    each_instance(where, [&](Crew /*crew*/, int lane) {
      data[tile_.instance[lane]] = static_cast<T>(lane_of(value, lane));
    });
  }

 private:
  static constexpr int kCount = kWidth<Real>;
  /// In doubles. The processor's own prefetcher is slow to pick up so many short streams.
  static constexpr int kAhead = 64;
  static constexpr std::int64_t kShortRow = 256;

  /// body(first, width) over `count` entries, in blocks of which only the last may be narrower than a vector.
  template <class Body>
  PROXFLOCK_INLINE static void for_blocks(int count, Body body) {
    int first = 0;
    for (; first + kCount <= count; first += kCount) {
      body(first, kCount);
    }
    if (first < count) {
      body(first, count - first);
    }
  }

  template <class Sink>
  PROXFLOCK_INLINE void read_rows(const double* data, std::int64_t stride, int count, Sink sink) const {
    if (kCount == 1 || stride == 0) {
      const double* row = data + tile_.instance[0] * stride;
      for (int k = 0; k < count; ++k) {
        sink(k, row[k]);
      }
    } else if constexpr (kCount > 1) {
      // Short rows fetch those of the next tile, and long ones their own next lines.
      const std::int64_t ahead = stride <= kShortRow ? kCount * stride : kAhead;
      const double* rows[kCount];
      unrolled<kCount>([&](int lane) { rows[lane] = data + tile_.instance[lane] * stride; });
      for_blocks(count, [&](int first, int width) {
        Real block[kCount];
        unrolled<kCount>([&](int lane) {
          __builtin_prefetch(rows[lane] + first + ahead);
          block[lane] = load_first(rows[lane] + first, width);
        });
        transpose(block);
        unrolled<kCount>([&](int k) {
          if (k < width) {
            sink(first + k, block[k]);
          }
        });
      });
    }
  }

  const CpuTile& tile_;
};

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
