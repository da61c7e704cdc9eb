cmake_minimum_required(VERSION 3.25)
project(proxflock VERSION 0.1.0 DESCRIPTION "A batched solver for convex QPs" LANGUAGES CXX)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

option(PROXFLOCK_BUILD_CLI "Build the proxflock executable and the proxflock::io library" ${PROJECT_IS_TOP_LEVEL})
option(PROXFLOCK_BUILD_TESTS "Build the C++ tests" OFF)
option(PROXFLOCK_BUILD_PYTHON "Build the Python module" OFF)
option(PROXFLOCK_BUILD_BENCH "Build the benchmarks" OFF)
option(PROXFLOCK_CUDA "Build the CUDA plug-in with nvcc" OFF)
option(PROXFLOCK_CUDA_EMULATED "Build the emulated CUDA plug-in, for tests" OFF)
option(PROXFLOCK_INSTALL "Add the rules that install the library" ${PROJECT_IS_TOP_LEVEL})

if(PROJECT_IS_TOP_LEVEL)
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
endif()
include(GNUInstallDirs)
list(APPEND CMAKE_MODULE_PATH ${PROJECT_SOURCE_DIR}/cmake)
if(SKBUILD)
  include(wheel)
endif()

# What every target of this project is compiled with.
add_library(proxflock_settings INTERFACE)
target_compile_features(proxflock_settings INTERFACE cxx_std_20)
target_include_directories(proxflock_settings INTERFACE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include)
target_compile_options(proxflock_settings INTERFACE
  $<$<COMPILE_LANGUAGE:CXX>:-Wall -Wextra -Wno-psabi -Wno-missing-field-initializers>)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

if(PROXFLOCK_CUDA)
  if(NOT DEFINED CMAKE_CUDA_ARCHITECTURES AND NOT DEFINED ENV{CUDAARCHS})
    # Machine code runs on the later GPUs of its generation. PTX alone would cost a first solve half a minute, and
    # fail on a driver that is older than nvcc.
    set(CMAKE_CUDA_ARCHITECTURES "75-real;80-real;90-real;100-real;110-real;120" CACHE STRING "GPUs")
  endif()
  enable_language(CUDA)
endif()

find_package(OpenMP REQUIRED COMPONENTS CXX)
find_package(Eigen3 REQUIRED NO_MODULE)

add_library(proxflock)
add_library(proxflock::proxflock ALIAS proxflock)
target_compile_features(proxflock PUBLIC cxx_std_20)
target_include_directories(proxflock PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(proxflock PRIVATE
  $<BUILD_INTERFACE:proxflock_settings> $<BUILD_INTERFACE:Eigen3::Eigen> OpenMP::OpenMP_CXX)

add_subdirectory(kernels)
add_subdirectory(host)
add_subdirectory(host/cuda)
add_subdirectory(host/io)

if(PROXFLOCK_INSTALL AND NOT SKBUILD)
  add_subdirectory(host/c)
else()
  add_subdirectory(host/c EXCLUDE_FROM_ALL)
endif()
if(PROXFLOCK_BUILD_CLI)
  add_subdirectory(host/cli)
endif()
if(PROXFLOCK_BUILD_PYTHON)
  add_subdirectory(python)
endif()
if(PROXFLOCK_BUILD_BENCH)
  add_subdirectory(bench)
endif()
if(PROXFLOCK_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(PROXFLOCK_INSTALL AND NOT SKBUILD)
  include(cmake/Install.cmake)
endif()
