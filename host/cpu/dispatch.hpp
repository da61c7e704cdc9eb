// Chooses the instruction set at run time.
#pragma once

#include <string_view>

#include "kernels/cpu/entry.hpp"

namespace proxflock {

struct InstructionSet {
  std::string_view name;
  const kernels::CpuKernels* lanes;
  const kernels::CpuKernels* scalar;
};

/// The widest that was built, that this processor has, and that PROXFLOCK_ISA allows.
[[nodiscard]] InstructionSet choose_instruction_set();

}  // namespace proxflock
