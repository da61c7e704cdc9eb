# What a wheel's build finds for itself, since it may have nothing but a compiler and PyPI.

# Eigen's headers, from the package cmeel-eigen.
execute_process(
  COMMAND ${Python_EXECUTABLE} -c
    "from importlib.metadata import distribution; print(distribution('cmeel-eigen').locate_file('cmeel.prefix'))"
  OUTPUT_VARIABLE eigen_prefix OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
list(PREPEND CMAKE_PREFIX_PATH ${eigen_prefix})

# The CUDA plug-in, where there is a recent enough nvcc. PROXFLOCK_CUDA=ON or OFF in the environment decides instead.
if(PROXFLOCK_CUDA STREQUAL "AUTO")
  include(CheckLanguage)
  check_language(CUDA)
  if(CMAKE_CUDA_COMPILER)
    find_package(CUDAToolkit 13 QUIET)
  endif()
  if(CUDAToolkit_FOUND AND TARGET CUDA::cusolver AND TARGET CUDA::cusparse)
    set(PROXFLOCK_CUDA ON)
  else()
    set(PROXFLOCK_CUDA OFF)
    message(STATUS "proxflock: no CUDA 13 toolkit was found, so the wheel is for the CPU alone")
  endif()
endif()
