// The list of stages that a solve runs.
#pragma once

#include <array>
#include <limits>
#include <span>

#include "kernels/core/job.hpp"
#include "kernels/core/plan.hpp"
#include "proxflock/options.hpp"

namespace proxflock {

/// An outcome's bit in `Stage::takes`.
constexpr std::uint32_t bit(kernels::Outcome outcome) { return 1U << static_cast<unsigned>(outcome); }

inline constexpr std::uint32_t kStalled = bit(kernels::kIterationLimit) | bit(kernels::kNumericalError);
inline constexpr std::uint32_t kUnfinished = bit(kernels::kPending) | kStalled;

inline constexpr std::uint32_t kInDoubt = kStalled | bit(kernels::kUnsettled);
inline constexpr int kUnlimited = std::numeric_limits<int>::max();

class Stages {
 public:
  /// `capped` asks for any feasible point that costs at most the level. `coarse` adds a stage for data of
  /// a low precision.
  Stages(const kernels::Plan& plan, const Options& options, bool warm, bool capped, bool coarse);

  [[nodiscard]] std::span<const kernels::Stage> list() const { return std::span(stages_).first(count_); }

  /// Numbers them from 1.
  void number() {
    for (std::size_t k = 0; k < count_; ++k) {
      stages_[k].number = static_cast<std::int8_t>(k + 1);
    }
  }

 private:
  void add_ppa(const Options& options, bool warm);
  void add_pvm(const Options& options, bool warm);
  void add_search_at_level(kernels::Origin origin, std::uint32_t takes);
  void add_relaxation(const Options& options);
  void add_coarse(kernels::Algorithm algorithm);
  void add_interior_proof();
  /// What follows the method where boundaries are curved. `interior` also gets the outcomes that are
  /// `retried`.
  void add_curved_endings(const Options& options, std::uint32_t retried);
  void add(const kernels::Stage& stage) { stages_.at(count_++) = stage; }

  bool coarse_;
  bool curved_;  ///< Then full steps need a start, and finish what `interior` has brought near.
  std::array<kernels::Stage, kernels::kMostStages> stages_{};
  std::size_t count_ = 0;
};

}  // namespace proxflock
