#pragma once

#include "host/mpc/buffer.hpp"
#include "proxflock/nonlinear.hpp"

namespace proxflock::mpc {

/// What the caller's dynamics made of some points, with checked shapes. It lasts until their next call.
class Evaluation {
 public:
  Evaluation(const Dynamics& dynamics, const Points& points, const Dimensions& dimensions,
             const Options& options);

  /// Each is copied to the device only where it lies elsewhere.
  [[nodiscard]] batch::Vectors next(Device& device) { return on(device, given_.next, copies_[0]); }
  [[nodiscard]] batch::Vectors A(Device& device) { return on(device, given_.A, copies_[1]); }
  [[nodiscard]] batch::Vectors B(Device& device) { return on(device, given_.B, copies_[2]); }

 private:
  [[nodiscard]] batch::Vectors on(Device& device, const Data& data, Values& copy) const;

  Linearisation given_;
  const Options& options_;
  std::array<Values, 3> copies_;
};

}  // namespace proxflock::mpc
