#pragma once

#include "host/mpc/device_problem.hpp"
#include "host/mpc/groups.hpp"

namespace proxflock::mpc {

/// An unstable plant that its inputs cannot hold passes its bounds by more at every stage, until the relaxed
/// problem is beyond double precision and stays infeasible. Such a scenario still needs an input: this
/// relaxes it over its first stages alone, halving their number until that succeeds.
class Rescue {
 public:
  /// `count` is at least 1.
  Rescue(Device& device, Index count);

  /// Mends the infeasible scenarios of `out`, which is on the device, and those without a verdict whose first
  /// stages prove infeasible. Where there is none, one number crosses to the host; otherwise the batch's
  /// vectors do. States past the last relaxed stage become NaN. A scenario that has diverged to infinity is
  /// invalid.
  void apply(const DeviceProblem& problem, const Options& options, const ResultView& out) const;
  [[nodiscard]] static bool is_for(Status status, const Options& options);

 private:
  Device& device_;
  Index count_;
  Table marks_, any_;
  Groups all_;
};

}  // namespace proxflock::mpc
