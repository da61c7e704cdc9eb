// The list of stages that a solve runs.
#pragma once

#include <array>
#include <span>

#include "kernels/core/job.hpp"
#include "kernels/core/plan.hpp"
#include "proxflock/options.hpp"

namespace proxflock {

/// An outcome's bit in `Stage::takes`.
constexpr std::uint32_t bit(kernels::Outcome outcome) { return 1U << static_cast<unsigned>(outcome); }

class Stages {
 public:
  Stages(const kernels::Plan& plan, const Options& options, bool warm);

  [[nodiscard]] std::span<const kernels::Stage> list() const { return std::span(stages_).first(count_); }

 private:
  void add_relaxation(const Options& options);
  void add(const kernels::Stage& stage) { stages_.at(count_++) = stage; }

  std::array<kernels::Stage, 24> stages_{};
  std::size_t count_ = 0;
};

}  // namespace proxflock
