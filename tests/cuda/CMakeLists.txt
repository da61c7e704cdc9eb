if(NOT PROXFLOCK_CUDA_EMULATED)
  return()
endif()

proxflock_emulate_kernels(planted_faults.cu)
proxflock_add_test(emulator_test
  SOURCES emulator_test.cpp planted_faults.cu
    ${PROJECT_SOURCE_DIR}/host/cuda/plugin/context.cpp ${PROJECT_SOURCE_DIR}/host/cuda/plugin/resources.cpp
  LIBRARIES proxflock_emulator)
set_target_properties(emulator_test PROPERTIES ENABLE_EXPORTS ON)

add_library(proxflock_cuda_stale MODULE stale_plugin.cpp)
target_link_libraries(proxflock_cuda_stale PRIVATE proxflock_settings)
