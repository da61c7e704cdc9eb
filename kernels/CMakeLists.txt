# The CPU's entry points: for each instruction set, once on vector lanes and once on plain doubles.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  set(PROXFLOCK_ISAS "avx512;avx2;baseline" CACHE STRING "The instruction sets to build kernels for")
else()
  set(PROXFLOCK_ISAS "baseline" CACHE STRING "The instruction sets to build kernels for")
endif()

set(flags_avx512 -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma)
set(flags_avx2 -mavx2 -mfma)
set(flags_baseline "")
# A loop's own stores clear an array sooner than memset starts. `flatten` misses the lambdas that
# `always_inline` helpers call, and GCC's usual limits would leave such loop bodies as calls.
set(gcc_tuning -fno-tree-loop-distribute-patterns
  --param=max-inline-insns-single=1000 --param=inline-unit-growth=300 --param=large-stack-frame=100000
  --param=large-function-insns=20000 --param=large-function-growth=1000)
set(real_lanes Lanes)
set(real_scalar double)

foreach(isa IN LISTS PROXFLOCK_ISAS)
  if(NOT DEFINED flags_${isa})
    message(FATAL_ERROR "PROXFLOCK_ISAS: expected avx512, avx2 or baseline, got ${isa}")
  endif()
  foreach(kind lanes scalar)
    set(name proxflock_kernels_${isa}_${kind})
    add_library(${name} OBJECT cpu/entry.cpp cpu/adjoint_entry.cpp)
    target_link_libraries(${name} PRIVATE proxflock_settings)
    target_compile_definitions(${name} PRIVATE
      PROXFLOCK_TARGET=${isa} PROXFLOCK_REAL=${real_${kind}} PROXFLOCK_TABLE=${isa}_${kind})
    # The loops are vectors already; -O3's unrolling and versioning only make them larger.
    target_compile_options(${name} PRIVATE ${flags_${isa}} -fno-math-errno -ffp-contract=fast $<$<CONFIG:Release>:-O2>)
    target_compile_options(${name} PRIVATE "$<$<AND:$<CXX_COMPILER_ID:GNU>,$<CONFIG:Release>>:${gcc_tuning}>")
    target_sources(proxflock PRIVATE $<TARGET_OBJECTS:${name}>)
  endforeach()
  set_property(SOURCE ${PROJECT_SOURCE_DIR}/host/cpu/dispatch.cpp TARGET_DIRECTORY proxflock
    APPEND PROPERTY COMPILE_DEFINITIONS PROXFLOCK_HAS_${isa})
endforeach()
