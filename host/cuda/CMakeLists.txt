include(GNUInstallDirs)

# The library's side needs no part of CUDA.
target_link_libraries(proxflock PRIVATE ${CMAKE_DL_LIBS})
set_source_files_properties(loader.cpp TARGET_DIRECTORY proxflock PROPERTIES COMPILE_DEFINITIONS
  "PROXFLOCK_RELEASE=\"${PROJECT_VERSION}\";PROXFLOCK_LIBRARY_FOLDER=\"${CMAKE_INSTALL_LIBDIR}\"")

if(NOT PROXFLOCK_CUDA AND NOT PROXFLOCK_CUDA_EMULATED)
  return()
endif()
find_package(CUDAToolkit 13 REQUIRED)

file(GLOB kernel_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/kernels/cuda/*.cu)

# The host code is compiled once, for the real plug-in and the emulated one alike.
file(GLOB host_sources CONFIGURE_DEPENDS plugin/*.cpp)
list(FILTER host_sources EXCLUDE REGEX "/symbols.cpp$")
add_library(proxflock_cuda_host OBJECT ${host_sources})
target_compile_definitions(proxflock_cuda_host PRIVATE PROXFLOCK_RELEASE="${PROJECT_VERSION}")
target_include_directories(proxflock_cuda_host SYSTEM PUBLIC ${CUDAToolkit_INCLUDE_DIRS})
target_link_libraries(proxflock_cuda_host PUBLIC proxflock_settings)
set_target_properties(proxflock_cuda_host PROPERTIES CXX_VISIBILITY_PRESET hidden)

if(PROXFLOCK_CUDA)
  add_library(proxflock_cuda MODULE ${kernel_sources} plugin/selection.cu plugin/symbols.cpp)
  # CMake 3.25 does not know nvcc's flag for C++20.
  target_compile_options(proxflock_cuda PRIVATE
    $<$<COMPILE_LANGUAGE:CUDA>:-std=c++20 --expt-relaxed-constexpr --threads=0 -Xcompiler=-fvisibility=hidden>)
  target_link_libraries(proxflock_cuda PRIVATE proxflock_cuda_host ${CMAKE_DL_LIBS})
  target_link_options(proxflock_cuda PRIVATE LINKER:--no-undefined LINKER:--as-needed)
  # Where it looks for cuSOLVER and cuSPARSE: in NVIDIA's packages beside ours, and then in this toolkit.
  set(library_folders "$ORIGIN/../nvidia/cu13/lib" ${CUDAToolkit_LIBRARY_DIR})
  set_target_properties(proxflock_cuda PROPERTIES
    LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR} CXX_VISIBILITY_PRESET hidden
    BUILD_RPATH "${library_folders}" INSTALL_RPATH "${library_folders}")
  if(SKBUILD)
    install(TARGETS proxflock_cuda LIBRARY DESTINATION proxflock COMPONENT python)
  else()
    install(TARGETS proxflock_cuda LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR})
  endif()
endif()

if(PROXFLOCK_CUDA_EMULATED)
  add_subdirectory(${PROJECT_SOURCE_DIR}/tests/cuda/emulator emulator)
endif()
