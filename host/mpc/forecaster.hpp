// Predicts a loop's states and costs where the loop is, so that a step need not come to the host.
#pragma once

#include <deque>

#include "host/mpc/loop.hpp"

namespace proxflock::mpc {

class Forecaster {
 public:
  /// Both outlive it.
  Forecaster(const System& system, const Loop& loop);

  /// After `Loop::advance`: fills `states`, and makes the answers' objectives the MPC costs.
  void run() const;
  [[nodiscard]] const Table& states() const { return states_; }

 private:
  const Loop* loop_;
  bool sparse_;
  std::deque<Table> fields_;
  Buffer<batch::ControlModel> model_;
  Table zeros_, states_;
};

}  // namespace proxflock::mpc
