#include "host/cuda/plugin/context.hpp"

#include <cuda.h>

#include <array>
#include <string>

#include "host/cuda/plugin/resources.hpp"
#include "proxflock/solver.hpp"

namespace proxflock::cuda {
namespace {

/// The runtime hands out the driver's functions, so that the plug-in loads where there is no driver.
template <class Function>
Function* driver_function(const char* name) {
  void* function = nullptr;
  check(cudaGetDriverEntryPointByVersion(name, &function, CUDA_VERSION, cudaEnableDefault), name);
  return reinterpret_cast<Function*>(function);
}

struct Driver {
  decltype(cuCtxGetCurrent)* get_context = driver_function<decltype(cuCtxGetCurrent)>("cuCtxGetCurrent");
  decltype(cuCtxSetCurrent)* set_context = driver_function<decltype(cuCtxSetCurrent)>("cuCtxSetCurrent");
  decltype(cuPointerGetAttributes)* attributes =
      driver_function<decltype(cuPointerGetAttributes)>("cuPointerGetAttributes");
};

const Driver& driver() {
  static const Driver functions;
  return functions;
}

void check_driver(CUresult result, const char* what) {
  if (result != CUDA_SUCCESS) {
    throw DeviceError(std::string("CUDA's driver failed in ") + what + " (error " + std::to_string(result) +
                      ")");
  }
}

}  // namespace

DeviceScope::DeviceScope(int device) {
  check_driver(driver().get_context(&callers_), "cuCtxGetCurrent");
  int current = 0;
  check(cudaGetDevice(&current), "cudaGetDevice");
  if (callers_ == nullptr || current != device) {
    check(cudaSetDevice(device), "cudaSetDevice");
  }
}

// NOLINTNEXTLINE(bugprone-exception-escape): the constructor has found the driver.
DeviceScope::~DeviceScope() { static_cast<void>(driver().set_context(callers_)); }

int device_holding(const void* pointer) {
  unsigned type = 0;
  int device = -1;
  std::array wanted{CU_POINTER_ATTRIBUTE_MEMORY_TYPE, CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL};
  std::array<void*, 2> found{&type, &device};
  check_driver(
      driver().attributes(wanted.size(), wanted.data(), found.data(), reinterpret_cast<CUdeviceptr>(pointer)),
      "cuPointerGetAttributes");
  return type == CU_MEMORYTYPE_DEVICE ? device : -1;  // Managed memory counts as its device's.
}

}  // namespace proxflock::cuda
