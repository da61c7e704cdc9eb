// The GPU's team: a block runs a tile of interleaved instances, and its threads share each one's rows and
// columns. Thread t is member t / lanes of lane t % lanes. See core/team.hpp.
#pragma once

#include <climits>
#include <cstdint>

#include "kernels/core/crew.hpp"
#include "kernels/cuda/kernel.cuh"
#include "kernels/cuda/window.hpp"

namespace proxflock::cuda {

/// One instance's entries among those of its tile. The offset is the same in every thread, and is kept apart
/// from the pointer, so that a pass's many arrays take few registers.
struct Strided {
  double* first;
  unsigned stride;
  unsigned offset = 0;

  PROXFLOCK_INLINE double& operator[](int index) const {
    const unsigned stride_bytes = stride * unsigned{sizeof(double)};
    return *reinterpret_cast<double*>(reinterpret_cast<char*>(first) +
                                      (std::uint64_t{offset + index} * stride_bytes));
  }
  PROXFLOCK_INLINE Strided operator+(int more) const { return {first, stride, offset + more}; }
};

class BlockTeam {
 public:
  using Real = double;
  using Array = Strided;
  using Crew = kernels::SoloCrew<Strided>;
  static constexpr bool kSerial = false;

  /// An empty lane reads the data of `instance` too. One that `rests` skips its loops, and so moves no
  /// memory.
  PROXFLOCK_INLINE BlockTeam(const TileShape& shape, int instance, bool occupied, bool rests = false)
      : shape_(shape),
        instance_(instance),
        member_(rests ? INT_MAX : static_cast<int>(threadIdx.x) >> shape.lane_bits),
        occupied_(occupied) {}

  template <class Body>
  PROXFLOCK_INLINE void each(int count, Body body) const {
#pragma unroll 1
    for (int i = member_; i < count; i += shape_.members) {
      body(i);
    }
    sync();
  }

  template <class Body>
  PROXFLOCK_INLINE void each_instance(bool where, Body body) const {
    each(where ? 1 : 0, [&](int lane) { body(Crew{}, lane); });
  }

  [[nodiscard]] PROXFLOCK_INLINE bool leader() const { return static_cast<int>(threadIdx.x) < lanes(); }
  PROXFLOCK_INLINE void sync() const { __syncthreads(); }
  [[nodiscard]] PROXFLOCK_INLINE bool any(bool mask) const { return __syncthreads_or(mask) != 0; }
  /// The host stops a solve between rounds.
  [[nodiscard]] PROXFLOCK_INLINE bool cancelled() const { return false; }
  [[nodiscard]] PROXFLOCK_INLINE bool follows_a_sound_tile() const { return false; }
  [[nodiscard]] PROXFLOCK_INLINE int lanes() const { return shape_.lanes(); }
  [[nodiscard]] PROXFLOCK_INLINE int lane_index() const {
    return static_cast<int>(threadIdx.x) & (lanes() - 1);
  }
  [[nodiscard]] PROXFLOCK_INLINE double lane() const { return lane_index(); }
  [[nodiscard]] PROXFLOCK_INLINE double instance() const { return instance_; }
  [[nodiscard]] PROXFLOCK_INLINE bool occupied() const { return occupied_; }

  [[nodiscard]] PROXFLOCK_INLINE double sum(double value) const {
    return combined(value, [](double a, double b) { return a + b; });
  }
  [[nodiscard]] PROXFLOCK_INLINE double max(double value) const {
    return combined(value, [](double a, double b) { return a > b || a != a ? a : b; });
  }
  [[nodiscard]] PROXFLOCK_INLINE bool either(bool mask) const {
    return any(mask) && sum(mask ? 1.0 : 0.0) > 0.0;
  }

  PROXFLOCK_INLINE void read(const double* data, std::int64_t stride, int count, Array out,
                             const int* target = nullptr) const {
    const double* row = data + (instance_ * stride);
    each(count, [&](int k) { out[target == nullptr ? k : target[k]] = row[k]; });
  }

  template <class Entries>
  PROXFLOCK_INLINE void write(double* data, int count, Entries in, bool where) const {
    double* row = data + (std::int64_t{instance_} * count);
    each(where ? count : 0, [&](int k) { row[k] = in[k]; });
  }

  template <class T>
  [[nodiscard]] PROXFLOCK_INLINE double read_one(const T* data) const {
    return occupied_ ? data[instance_] : T{};
  }

  template <class T>
  PROXFLOCK_INLINE void write_one(T* data, double value, bool where) const {
    if (where && leader()) {
      data[instance_] = static_cast<T>(value);
    }
  }

 private:
  /// Each warp leaves a part for each lane in shared memory, and every member combines the same parts in the
  /// same order, so that all hold the same bits. The scratch is free again on return.
  template <class Combine>
  PROXFLOCK_INLINE double combined(double value, Combine combine) const {
#pragma unroll 1
    for (int distance = lanes(); distance < kWarpSize; distance *= 2) {
      const double other = __shfl_xor_sync(~0U, value, distance);
      value = (threadIdx.x & distance) == 0 ? combine(value, other) : combine(other, value);
    }
    if (shape_.threads() == kWarpSize) {
      sync();
      return value;
    }
    const int thread = static_cast<int>(threadIdx.x);
    double* parts = shared_memory() + lane_index();
    if (thread % kWarpSize < lanes()) {
      parts[(thread / kWarpSize) << shape_.lane_bits] = value;
    }
    sync();
    value = parts[0];
#pragma unroll 1
    for (int part = lanes(); part < shape_.scratch(); part += lanes()) {
      value = combine(value, parts[part]);
    }
    sync();
    return value;
  }

  const TileShape& shape_;
  int instance_;
  int member_;
  bool occupied_;
};

}  // namespace proxflock::cuda
