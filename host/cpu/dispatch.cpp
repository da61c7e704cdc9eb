#include "host/cpu/dispatch.hpp"

#include <cstdlib>
#include <stdexcept>
#include <string>

#include "proxflock/solver.hpp"

namespace proxflock {
namespace kernels {

extern const CpuKernels avx512_lanes, avx512_scalar, avx2_lanes, avx2_scalar, baseline_lanes, baseline_scalar;

}  // namespace kernels

InstructionSet choose_instruction_set() {
  const char* variable = std::getenv("PROXFLOCK_ISA");  // NOLINT(concurrency-mt-unsafe): we never set it.
  const std::string_view cap = variable == nullptr || *variable == '\0' ? "avx512" : variable;
  if (cap != "avx512" && cap != "avx2" && cap != "baseline") {
    throw std::invalid_argument("PROXFLOCK_ISA: expected 'baseline', 'avx2' or 'avx512', got '" +
                                std::string(cap) + "'");
  }
#ifdef PROXFLOCK_HAS_avx512
  if (cap == "avx512" && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw")) {
    return {"avx512", &kernels::avx512_lanes, &kernels::avx512_scalar};
  }
#endif
#ifdef PROXFLOCK_HAS_avx2
  if (cap != "baseline" && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    return {"avx2", &kernels::avx2_lanes, &kernels::avx2_scalar};
  }
#endif
#ifdef PROXFLOCK_HAS_baseline
  return {"baseline", &kernels::baseline_lanes, &kernels::baseline_scalar};
#else
  throw DeviceError("this build has no kernels for this processor and PROXFLOCK_ISA; see PROXFLOCK_ISAS");
#endif
}

}  // namespace proxflock
