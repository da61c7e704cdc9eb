#pragma once

#include <vector>

#include "host/mpc/groups.hpp"

namespace proxflock::mpc {

/// Anderson acceleration of a fixed-point iteration v <- v + g(v), whose vectors stay on the device. Only
/// their inner products come to the host.
class Anderson {
 public:
  /// `all` has every scenario in one group, and gives the inner product.
  Anderson(Device& device, const Groups& all, Index count, Index width);

  /// Replaces v by the next iterate, given its residual g. `weighted` is g times the weights of the norm,
  /// which the plain iteration must not increase.
  void advance(batch::Vectors v, batch::Vectors g, batch::Vectors weighted);
  /// Forgets the earlier iterates, as it must when the iteration changes.
  void restart() { stored_ = 0; }

 private:
  [[nodiscard]] batch::Vectors slot(const Table& history, Index k) const {
    return history.vectors().from(k * width_);
  }
  /// The inner products of g with the first `used` residuals, and last with itself.
  [[nodiscard]] std::vector<double> products_with(batch::Vectors g, batch::Vectors weighted,
                                                  Index used) const;
  /// The weights, summing to 1, of the combination of the residuals that has the least norm.
  [[nodiscard]] std::vector<double> mixture(Index used) const;

  Device& device_;
  const Groups& all_;
  Index count_, width_;
  Table residuals_, images_;  ///< g and v + g of the last iterates, in a ring.
  Table products_;
  std::vector<double> gram_;
  Index stored_ = 0;
};

}  // namespace proxflock::mpc
