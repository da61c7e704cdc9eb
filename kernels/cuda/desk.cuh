// The start of a block's shared memory. It holds all that a team and its tile know, so that they take no
// registers and a pass is a call with one pointer.
#pragma once

#include <new>

#include "kernels/core/tile.hpp"
#include "kernels/cuda/warp.cuh"

namespace proxflock::cuda {

struct Desk {
  double* places[kOwnVectors];
  double* factors;  ///< The instance's own. The layout's offsets count from these two.
  double* matrices;
  alignas(16) double parts[2][kMostWarps];  ///< Of a sum over the block.
  std::uint8_t turns[kMostWarps];
  int* convoy;  ///< Null where the block is in none.
  int instances[kWarpSize];
  int ticket;
  bool follows_a_sound_tile;
};

PROXFLOCK_INLINE Desk& desk() { return *reinterpret_cast<Desk*>(shared_memory()); }

template <class Team>
PROXFLOCK_INLINE kernels::Tile<Team>& tile_on_desk() {
  static_assert(sizeof(Desk) + sizeof(kernels::Tile<Team>) <= kFrameSize * sizeof(double));
  return *reinterpret_cast<kernels::Tile<Team>*>(&desk() + 1);
}

/// Readies the tile for a stage. It is collective.
template <class Team>
PROXFLOCK_INLINE void set_stage(const kernels::Stage& stage, kernels::Needs needs) {
  using Array = typename Team::Array;
  kernels::Tile<Team>& tile = tile_on_desk<Team>();
  __syncthreads();
  if (threadIdx.x == 0) {
    tile.stage = stage;
    tile.needs = needs;
    tile.seat(Array{desk().factors}, Array{desk().matrices});
    desk().follows_a_sound_tile = false;
  }
  __syncthreads();
}

/// Lays the block's workspace out over shared memory and `slab`. `set_stage` must follow.
template <class Team>
PROXFLOCK_INLINE const kernels::Tile<Team>& open_desk(const Station& station, double* slab) {
  using Array = typename Team::Array;
  using kernels::Vector;
  const BlockShape& shape = station.shape;
  const kernels::WorkspaceLayout& layout = station.plan.layout;
  const auto thread = static_cast<int>(threadIdx.x);
  // Kernels select between old and new values, so a workspace must hold numbers from the start.
  for (int k = kFrameSize + thread; k < shape.shared_size; k += shape.threads) {
    shared_memory()[k] = 0;
  }
  const auto place_of = [&](int part, Vector first) {
    return shape.seat[part] != BlockShape::kInSlab ? shared_memory() + shape.seat[part]
                                                   : slab + (long{layout.at(first)} * shape.instances);
  };
  // As integers, since the origin may lie outside of shared memory, whose own addresses have 32 bits.
  const auto origin_of = [&](int part, Vector first) {
    const std::uintptr_t before = sizeof(double) * layout.at(first) * shape.instances;
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    return reinterpret_cast<double*>(reinterpret_cast<std::uintptr_t>(place_of(part, first)) - before);
  };
  for (int part = thread; part < kOwnVectors; part += shape.threads) {
    desk().places[part] = place_of(part, static_cast<Vector>(part));
  }
  if (thread == 0) {
    desk().factors = origin_of(kFactorsPart, Vector::weight);
    desk().matrices = origin_of(kMatricesPart, Vector::matrix_scalars);
    desk().convoy = nullptr;
    desk().instances[0] = 0;
    kernels::unrolled<kMostWarps>([](int warp) {
      desk().turns[warp] = 0;
      desk().parts[0][warp] = desk().parts[1][warp] = 0;
    });
    new (&tile_on_desk<Team>()) kernels::Tile<Team>{.team = {},
                                                    .plan = station.plan,
                                                    .job = station.job,
                                                    .own = Array{slab},
                                                    .common = Array{station.common}};
  }
  return tile_on_desk<Team>();
}

PROXFLOCK_INLINE double* own_slab(const Station& station) {
  return station.slabs + (blockIdx.x * station.slab_size);
}

/// What both teams do alike. `Team::lane_of_instance()` is the thread's entry of Desk::instances.
template <class Team>
struct DeskTeam {  // NOLINT(bugprone-crtp-constructor-accessibility): it has no state, and a team is an
                   // aggregate.
  using Real = double;
  static constexpr bool kSerial = false;
  static constexpr bool kCurves = true;

  /// A solve stops between iterations.
  PROXFLOCK_INLINE static bool cancelled() { return false; }
  PROXFLOCK_INLINE static bool occupied() { return true; }
  PROXFLOCK_INLINE static bool mask(unsigned bits) { return bits != 0; }
  PROXFLOCK_INLINE static bool follows_a_sound_tile() { return desk().follows_a_sound_tile; }
  PROXFLOCK_INLINE static std::int64_t index() { return desk().instances[Team::lane_of_instance()]; }
  PROXFLOCK_INLINE static double instance() { return static_cast<double>(index()); }

  template <class Out>
  PROXFLOCK_INLINE static void read(const double* data, std::int64_t stride, int count, Out out,
                                    const int* target = nullptr) {
    // A thread waits for its loads together.
    constexpr int kAtOnce = 4;
    const double* row = data + (index() * stride);
    const int members = Team::members();
    PROXFLOCK_ROLLED
    for (int first = Team::member(); first < count; first += kAtOnce * members) {
      double values[kAtOnce];
      int places[kAtOnce];
      kernels::unrolled<kAtOnce>([&](int j) {
        const int k = first + (j * members);
        values[j] = k < count ? row[k] : 0.0;
        places[j] = k < count && target != nullptr ? target[k] : k;
      });
      kernels::unrolled<kAtOnce>([&](int j) {
        if (first + (j * members) < count) {
          out[places[j]] = values[j];
        }
      });
    }
    Team::sync();
  }

  template <class Entries>
  PROXFLOCK_INLINE static void write(double* data, int count, Entries in, bool where) {
    double* row = data + (index() * count);
    each(where ? count : 0, [&](int k) { row[k] = in[k]; });
  }

  template <class T>
  PROXFLOCK_INLINE static double read_one(const T* data) {
    return data[index()];
  }

  template <class T>
  PROXFLOCK_INLINE static void write_one(T* data, double value, bool where) {
    if (where && leader()) {
      data[index()] = static_cast<T>(value);
    }
  }

  template <class Body>
  PROXFLOCK_INLINE static void each(int count, Body body) {
    PROXFLOCK_ROLLED
    for (int i = Team::member(); i < count; i += Team::members()) {
      body(i);
    }
    Team::sync();
  }

  PROXFLOCK_INLINE static bool leader() { return Team::member() == 0; }
  /// A tile has one instance.
  PROXFLOCK_INLINE static bool either(bool mask) { return Team::any(mask); }
};

}  // namespace proxflock::cuda
