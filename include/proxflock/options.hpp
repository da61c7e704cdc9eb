#pragma once

#include <cstdint>
#include <functional>
#include <limits>
#include <optional>
#include <string>
#include <string_view>

#include "proxflock/status.hpp"
#include "proxflock/views.hpp"

namespace proxflock {

enum class Kkt : std::uint8_t { automatic, sparse, dense, shared };
enum class OnInfeasible : std::uint8_t { certify, relax };

struct Options {
  Method method = Method::automatic;
  /// "cpu", "cuda", "cuda:1" or "auto"; empty means where the arrays are.
  std::string device{};
  Kkt kkt = Kkt::automatic;
  double eps_abs = 1e-8;
  double eps_rel = 1e-9;
  int max_iterations = 250;                                     ///< Newton steps for each instance.
  double time_limit = std::numeric_limits<double>::infinity();  ///< Seconds for the call.
  int threads = 0;                                              ///< Zero means all that are allowed.
  OnInfeasible on_infeasible = OnInfeasible::certify;
  Index firm_rows = 0;  ///< This many leading rows stay hard under `relax`, as lb and ub do.
  /// A Solver keeps a copy of its answers for `solve(previous)`. Without it, that start is cold.
  bool keep_previous = true;
  bool polish = true;            ///< PVM alone: finish with newton.
  std::optional<Index> trace{};  ///< The instance whose iterations `Info::trace` records.
  void* stream = nullptr;        ///< A cudaStream_t that orders the work on device arrays.
  /// Called on the caller's thread, about every 50 ms of a solve. An exception from it stops the solve, and
  /// reaches the caller.
  std::function<void(Index finished, Index total)> progress{};
  /// Where eps_abs and eps_rel are the defaults, an instance whose data is of too low a `precision` to meet
  /// them is solved to that precision.
  bool widen_tolerances = true;
  /// Without it, a call whose answers go to device memory returns once its work is queued on `stream`.
  bool wait = true;
  Index firm_cones = 0;  ///< This many leading cones stay hard under `relax`.
};

[[nodiscard]] std::string_view to_string(Kkt kkt);
[[nodiscard]] std::string_view to_string(OnInfeasible choice);

/// Each throws std::invalid_argument, with the valid names, for any other.
[[nodiscard]] Method parse_method(std::string_view name);
[[nodiscard]] Kkt parse_kkt(std::string_view name);
[[nodiscard]] OnInfeasible parse_on_infeasible(std::string_view name);

}  // namespace proxflock
