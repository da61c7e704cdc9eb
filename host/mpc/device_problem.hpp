// A formulation on a device, with the parameters of every scenario.
#pragma once

#include <array>
#include <memory>
#include <optional>

#include "host/mpc/buffer.hpp"
#include "host/mpc/formulation.hpp"
#include "proxflock/problem.hpp"

namespace proxflock::mpc {

/// A vector of the QP, base + slope theta. A batch operation expands it, or else the solver does from theta,
/// for which the base and the slope must be shared.
class AffineVector {
 public:
  /// The base and the slope outlive it.
  AffineVector(Device& device, const Field& base, const Compressed& slope, const Table& theta, Index count,
               bool expanded);

  /// Writes the vectors of all scenarios.
  void expand_into(batch::Vectors out) const;
  /// The vectors of all scenarios, on the host.
  [[nodiscard]] Field download() const;
  /// Brings `array` up to date with theta.
  void refresh() const;
  [[nodiscard]] Array array() const;
  [[nodiscard]] bool expanded() const { return expanded_; }

 private:
  Device* device_;
  const Field* base_;
  const Compressed* slope_;
  batch::Vectors theta_;
  Index count_;
  bool expanded_;
  Table device_base_, device_slope_, values_;
  Indices row_starts_, columns_;
  SparseMatrix by_columns_;
};

class DeviceProblem {
 public:
  DeviceProblem(Device& device, std::shared_ptr<const Formulation> formulation, Index count);
  DeviceProblem(const DeviceProblem&) = delete;
  DeviceProblem(DeviceProblem&&) = delete;
  DeviceProblem& operator=(const DeviceProblem&) = delete;
  DeviceProblem& operator=(DeviceProblem&&) = delete;
  ~DeviceProblem() = default;

  /// Copies a field's first stages into their place in theta.
  void set(const Slot& slot, const Field& field) const;
  /// Likewise, for those that it was not last given.
  void set(const Signals& signals) const;
  [[nodiscard]] batch::Vectors parameters(const Slot& slot) const {
    return theta_.vectors().from(slot.offset);
  }

  /// The arrays at the present theta: all, or those that a solver lacks which has a formulation of the same
  /// structure. It reads in place what varies by scenario.
  [[nodiscard]] Batch arrays(const Formulation* known = nullptr) const;

  /// Moves planned inputs within the hard bounds on their rates, from u[-1] on, and within their own.
  void keep_hard_bounds(batch::Vectors plan) const;

  [[nodiscard]] const Formulation& formulation() const { return *formulation_; }
  [[nodiscard]] const std::shared_ptr<const Formulation>& shared_formulation() const { return formulation_; }
  /// On the device.
  [[nodiscard]] const batch::ControlModel* model() const;
  /// A slot of theta, by stage.
  [[nodiscard]] batch::Staged staged(const Slot& slot) const;
  [[nodiscard]] Index count() const { return count_; }
  [[nodiscard]] const Table& theta() const { return theta_; }
  [[nodiscard]] const Table& P_values() const { return P_; }
  [[nodiscard]] const AffineVector& q() const { return q_; }
  [[nodiscard]] const AffineVector& l() const { return l_; }
  [[nodiscard]] const AffineVector& u() const { return u_; }
  /// The cones' h in all scenarios, on the host. It is not given without cones.
  [[nodiscard]] Field download_h() const { return h_ ? h_->download() : Field{}; }

 private:
  Device* device_;
  std::shared_ptr<const Formulation> formulation_;
  Index count_;
  Table theta_, P_, A_, G_, lb_, ub_, fall_, rise_, soft_linear_, soft_quadratic_;
  Field zero_;  ///< The base of q.
  AffineVector q_, l_, u_;
  std::optional<AffineVector> h_;
  mutable Signals signals_;
  mutable Buffer<batch::ControlModel> model_;
};

}  // namespace proxflock::mpc
