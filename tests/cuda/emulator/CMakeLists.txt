find_package(Boost REQUIRED COMPONENTS context)

add_library(proxflock_emulator OBJECT
  accesses.cpp contexts.cpp grid.cpp libraries.cpp memory.cpp pools.cpp runtime.cpp sectors.cpp settings.cpp streams.cpp)
target_include_directories(proxflock_emulator SYSTEM PUBLIC
  ${CUDAToolkit_INCLUDE_DIRS} ${CUDAToolkit_INCLUDE_DIRS}/cccl)
target_compile_definitions(proxflock_emulator PUBLIC THRUST_DEVICE_SYSTEM=THRUST_DEVICE_SYSTEM_CPP)
# ASan cannot follow fibers.
target_compile_options(proxflock_emulator PRIVATE -fno-sanitize=all -fno-semantic-interposition)
target_link_libraries(proxflock_emulator PUBLIC proxflock_settings Boost::context ${CMAKE_DL_LIBS})

# Compiles .cu files with the host compiler, and with a hook at each load and store.
function(proxflock_emulate_kernels)
  set(options -include ${PROJECT_SOURCE_DIR}/tests/cuda/emulator/device_code.hpp
    -O2 -fno-sanitize=all -fsanitize=thread -Wno-unknown-pragmas )
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # A pass keeps its symbol, by which its sectors are counted.
    list(APPEND options --param=tsan-instrument-func-entry-exit=0 -fno-ipa-sra -fno-ipa-cp -fno-partial-inlining)
  else()
    list(APPEND options -fno-sanitize-thread-func-entry-exit)
  endif()
  set_source_files_properties(${ARGN} PROPERTIES LANGUAGE CXX COMPILE_OPTIONS "${options}")
endfunction()

# The real kernels and the real host code, over the emulator. It is never installed.
proxflock_emulate_kernels(${kernel_sources})
set(selection ${PROJECT_SOURCE_DIR}/host/cuda/plugin/selection.cu)
set_source_files_properties(${selection} PROPERTIES LANGUAGE CXX INCLUDE_DIRECTORIES ${CMAKE_CURRENT_SOURCE_DIR}/overrides)
add_library(proxflock_cuda_emulated MODULE ${kernel_sources} ${selection})
target_link_libraries(proxflock_cuda_emulated PRIVATE proxflock_cuda_host proxflock_emulator)
# Its calls must reach the emulator even in a process that has loaded NVIDIA's runtime.
target_link_options(proxflock_cuda_emulated PRIVATE LINKER:-Bsymbolic)
set_target_properties(proxflock_cuda_emulated PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
