#include "kernels/cpu/adjoint_entry.hpp"

#include "kernels/adjoint/adjoint.hpp"
#include "kernels/cpu/serial_team.hpp"

namespace proxflock::kernels {
inline namespace PROXFLOCK_TARGET {

template <class Real>
void differentiate_on_cpu(const CpuTile& cpu, const AdjointJob& job) {
  const SerialTeam<Real> team(cpu);
  adjoint::differentiate(make_tile(team, *cpu.plan, *cpu.job, *cpu.stage, Needs{},
                                   static_cast<Real*>(cpu.workspace), static_cast<Real*>(cpu.common)),
                         job);
}

template void differentiate_on_cpu<PROXFLOCK_REAL>(const CpuTile& cpu, const AdjointJob& job);

}  // namespace PROXFLOCK_TARGET
}  // namespace proxflock::kernels
