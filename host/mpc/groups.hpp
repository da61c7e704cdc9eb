#pragma once

#include <numeric>
#include <vector>

#include "host/mpc/buffer.hpp"

namespace proxflock::mpc {

/// Weighted means and largest magnitudes over groups of scenarios, on the device. It works in two passes, so
/// that a large group is spread over threads, and in an order that does not depend on them.
class Groups {
 public:
  /// `groups` holds each scenario's group, from zero. A call may aggregate up to `width` entries.
  Groups(Device& device, const std::vector<std::int32_t>& groups, std::vector<double> weights, Index width)
      : device_(&device), group_count_(*std::ranges::max_element(groups) + 1) {
    std::vector<double> totals(group_count_);
    std::vector<std::int32_t> members(groups.size());
    std::iota(members.begin(), members.end(), 0);
    std::ranges::stable_sort(members, {}, [&](std::int32_t member) { return groups[member]; });
    std::vector<std::int32_t> piece_starts;
    std::vector<std::int32_t> group_starts;
    for (std::int32_t k = 0; k < std::ssize(members); ++k) {
      const bool new_group = k == 0 || groups[members[k]] != groups[members[k - 1]];
      if (new_group) {
        group_starts.push_back(static_cast<std::int32_t>(piece_starts.size()));
      }
      if (new_group || k - piece_starts.back() == kPiece) {
        piece_starts.push_back(k);
      }
      totals[groups[k]] += weights[k];
    }
    for (std::size_t k = 0; k < weights.size(); ++k) {
      weights[k] /= totals[groups[k]];
    }
    piece_count_ = std::ssize(piece_starts);
    group_starts.push_back(static_cast<std::int32_t>(piece_count_));
    piece_starts.push_back(static_cast<std::int32_t>(members.size()));
    groups_ = Indices::copy_of(device, groups);
    members_ = Indices::copy_of(device, members);
    piece_starts_ = Indices::copy_of(device, piece_starts);
    group_starts_ = Indices::copy_of(device, group_starts);
    weights_ = Buffer<double>::copy_of(device, weights);
    pieces_ = Table(device, piece_count_, width);
    means_ = Table(device, group_count_, width);
  }

  /// out(group) is the group's mean of a, or of a times b.
  void mean(batch::Vectors out, Index width, batch::Vectors a, batch::Vectors b = {}) const {
    aggregate(out, width, {.a = a, .b = b, .weights = weights_.data()});
  }

  void largest(batch::Vectors out, Index width, batch::Vectors a) const {
    aggregate(out, width, {.a = a, .largest = true});
  }

  /// out(scenario) is the mean of a over the scenario's group.
  void project(batch::Vectors out, Index width, batch::Vectors a) const {
    mean(means_.vectors(), width, a);
    device_->run({std::ssize(groups_.span()), width,
                  batch::Gather{.out = out, .in = means_.vectors(), .instances = groups_.data()}});
  }

 private:
  /// Members of a piece: near the square root of a large batch, which balances the two passes.
  static constexpr std::int32_t kPiece = 128;

  void aggregate(batch::Vectors out, Index width, batch::Aggregate first) const {
    first.out = pieces_.vectors();
    first.group_starts = piece_starts_.data();
    first.members = members_.data();
    device_->run({piece_count_, width, first});
    device_->run(
        {group_count_, width,
         batch::Aggregate{
             .out = out, .a = first.out, .group_starts = group_starts_.data(), .largest = first.largest}});
  }

  Device* device_;
  Index group_count_;
  Index piece_count_ = 0;
  Indices groups_, members_, piece_starts_, group_starts_;
  Buffer<double> weights_;
  Table pieces_, means_;
};

}  // namespace proxflock::mpc
