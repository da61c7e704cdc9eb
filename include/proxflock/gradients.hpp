// The gradients of a loss in a batch's data, through the solutions.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "proxflock/solver.hpp"

namespace proxflock {

/// The loss's gradient in each instance's x, y, z and w. An omitted one is zero.
struct Seed {
  Array x{};
  Array y{};
  Array z{};
  Array w{};
};

/// The caller's buffers for the gradients; an empty one is not computed. Each has its array's size and order
/// of entries, and a constant counts as a shared vector. A shared array, and so an affine one's base, gets
/// the sum over the batch; or each instance's part, where its buffer is as many times longer.
struct GradientView {
  std::span<double> P{}, q{}, A{}, l{}, u{}, lb{}, ub{};
  /// For each instance, 1 where the solution may have no derivative: a constraint is weakly active, the
  /// active ones are dependent, or x is not unique. The gradient is finite there too.
  std::span<std::int8_t> degenerate{};
  Memory memory = Memory::host;
  std::span<double> G{}, h{};
  std::span<double> l1{}, l1_center{}, soft_linear{}, soft_quadratic{}, theta{};
};

/// Gradients that own their memory. That of an omitted array is empty.
struct Gradients {
  std::vector<double> P, q, A, l, u, lb, ub;
  std::vector<std::int8_t> degenerate;
  std::vector<double> G, h;
  std::vector<double> l1, l1_center, soft_linear, soft_quadratic, theta;
};

/// Differentiates at `solution`, which needs x, y, z and w. An instance whose status is not `solved`, or
/// whose x is not finite, gives zeros. An equality's gradient is split evenly between its two bounds. P's is
/// symmetric, except that an upper triangle's entries stand for their mirrors too.
///
/// With a `smoothing` above zero it differentiates the point of the central path at which each slack times
/// its multiplier is that much, so that an LP, or a variable on its bound, has a useful gradient.
///
/// Of the options, `device`, `kkt`, `threads`, `stream`, `progress` and `wait` count.
void differentiate(const Batch& batch, const Start& solution, const Seed& seed, const Options& options,
                   const GradientView& out, double smoothing = 0);
[[nodiscard]] Gradients differentiate(const Batch& batch, const Result& result, const Seed& seed,
                                      const Options& options = {}, double smoothing = 0);

}  // namespace proxflock
