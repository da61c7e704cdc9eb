// The adjoint's entry point. It is compiled apart from the solver's, for each instruction set and each Real.
#pragma once

#include "kernels/cpu/entry.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Real>
void differentiate_on_cpu(const CpuTile& cpu, const AdjointJob& job);

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
