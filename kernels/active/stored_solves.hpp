// The shared reduction's solves on a GPU, as products. The batch stores the answer of kkt::solve to a unit
// shift at each KKT index. Where few entries of a right-hand side are not zero, the sum of their answers
// needs none of the barriers, tables and chains of a substitution.
#pragma once

#include "kernels/active/reduction_setup.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {
namespace reduction {

/// `step`, and then `row_change`.
template <class Team>
PROXFLOCK_INLINE double& answer_entry(const Tile<Team>& tile, int k) {
  const int size = tile.plan.n + tile.plan.m;
  return k < size ? tile[Vector::step][k] : tile[Vector::row_change][k - size];
}

/// Any workspace will do, so that blocks can share the indices out.
template <class Team>
PROXFLOCK_PASS void store_solve(const Tile<Team>& tile, int index) {
  const Plan& plan = tile.plan;
  const auto shift = tile[Vector::shift];
  clear(tile, tile[Vector::gradient], plan.n);
  tile.team.each(plan.constraints, [&](int c) { shift[c] = only(c == index, 1.0); });
  kkt::solve(tile, tile[Vector::gradient], shift, tile[Vector::step], tile[Vector::row_change]);
  const auto length = static_cast<int>(stored_solve_length(plan));
  double* answer = shared_of(tile).responses + static_cast<long>(index) * length;
  tile.team.each(length, [&](int k) { answer[k] = answer_entry(tile, k); });
}

/// A thread waits for this many loads together.
inline constexpr int kTermsAtOnce = 8;

/// Lists the indices whose input(c) is not zero, in order and padded with zeros, and returns their count. It
/// stops once that is over `few`.
template <class Team, class Input>
PROXFLOCK_INLINE int list_nonzeros(const Tile<Team>& tile, Input input) {
  const int size = tile.plan.n + tile.plan.m;
  const int few = tile.plan.reduction.few;
  int* listed = reinterpret_cast<int*>(tile[Vector::listed]);
  double* inputs = tile[Vector::listed_inputs];
  int& total = listed[few + kWarpSize];
  tile.team.each_instance(true, [&](auto crew, int /*lane*/) {
    const int lane = tile.team.lane();
    int count = 0;
    for (int first = 0; first < size && count <= few; first += kWarpSize) {
      const double value = first + lane < size ? input(first + lane) : 0.0;
      const unsigned bits = crew.at_least(only(value != 0.0, 1.0), 1.0);
      if (value != 0.0) {
        const int place = count + sparse::count_bits(bits & ((1U << lane) - 1));
        listed[place] = first + lane;
        inputs[place] = value;
      }
      count += sparse::count_bits(bits);
    }
    if (count <= few && lane < kTermsAtOnce) {
      listed[count + lane] = 0;
      inputs[count + lane] = 0.0;
    }
    if (lane == 0) {
      total = count;
    }
  });
  return Team::in_step(total);
}

/// Does what kkt::solve would with `residual` and `shift`, and returns true, or finds too many inputs. With
/// `pushes`, the last solve had the same ones but for the inequalities' shifts.
template <class Team>
PROXFLOCK_PASS bool sum_stored_solves(const Tile<Team>& tile, bool pushes) {
  const Plan& plan = tile.plan;
  const int count = list_nonzeros(tile, [&](int c) {
    const double shift = tile[Vector::shift][c];
    const int role = plan.presolve.role[c];
    return pushes ? only(!is_held(role), shift)
                  : shift + (c < plan.n && role != kSlackRole ? tile[Vector::residual][c] : 0.0);
  });
  if (count > plan.reduction.few) {
    return false;
  }
  const int* listed = reinterpret_cast<const int*>(tile[Vector::listed]);
  const double* inputs = tile[Vector::listed_inputs];
  const double* answers = Team::in_global_memory(shared_of(tile).responses);
  const auto length = static_cast<int>(stored_solve_length(plan));
  tile.team.each(length, [&](int k) {
    double sum = 0.0;
    PROXFLOCK_ROLLED
    for (int first = 0; first < count; first += kTermsAtOnce) {
      unrolled<kTermsAtOnce>(
          [&](int j) { sum += answers[listed[first + j] * length + k] * inputs[first + j]; });
    }
    double& entry = answer_entry(tile, k);
    entry = pushes ? entry + sum : sum;
  });
  return true;
}

}  // namespace reduction
}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
