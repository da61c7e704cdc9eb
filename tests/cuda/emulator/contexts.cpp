#include "tests/cuda/emulator/contexts.hpp"

#include <cuda.h>
#include <cuda_runtime_api.h>

#include <array>
#include <string>
#include <string_view>
#include <utility>

#include "tests/cuda/emulator/calls.hpp"
#include "tests/cuda/emulator/memory.hpp"
#include "tests/cuda/emulator/settings.hpp"

struct CUctx_st {
  bool made = false;
};

namespace emulator {
namespace {

std::array<CUctx_st, 16> contexts;
thread_local CUcontext current = nullptr;

void enter(int device) {
  current = &contexts.at(device);
  if (!std::exchange(current->made, true)) {
    count("contexts:" + std::to_string(device));
  }
}

CUresult get_context(CUcontext* context) {
  *context = current;
  return CUDA_SUCCESS;
}

CUresult set_context(CUcontext context) {
  current = context;
  return CUDA_SUCCESS;
}

// NOLINTNEXTLINE(readability-non-const-parameter): the driver's signature.
CUresult pointer_attributes(unsigned size, CUpointer_attribute* wanted, void** found, CUdeviceptr address) {
  const cudaError_t error = query([&] {
    const auto* pointer = reinterpret_cast<const void*>(address);  // NOLINT(performance-no-int-to-ptr)
    const int device = device_of(pointer, 1);
    const int host = is_pinned(pointer, 1) ? CU_MEMORYTYPE_HOST : 0;
    for (unsigned k = 0; k < size; ++k) {
      const bool type = wanted[k] == CU_POINTER_ATTRIBUTE_MEMORY_TYPE;
      require(type || wanted[k] == CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL, cudaErrorNotSupported,
              "not emulated");
      *static_cast<int*>(found[k]) = !type ? device : (device >= 0 ? CU_MEMORYTYPE_DEVICE : host);
    }
  });
  static_cast<void>(cudaGetLastError());  // The driver keeps none.
  return static_cast<CUresult>(error);
}

}  // namespace

int current_device() { return current == nullptr ? 0 : static_cast<int>(current - contexts.data()); }

void need_context() { enter(current_device()); }

void forget_contexts() {
  contexts = {};
  current = nullptr;
}

}  // namespace emulator

using namespace emulator;  // NOLINT(google-build-using-namespace): the rest is its C interface.

// NOLINTBEGIN(readability-identifier-naming,readability-inconsistent-declaration-parameter-name)
cudaError_t cudaGetDevice(int* device) {
  return query([&] { *device = current_device(); });
}

cudaError_t cudaSetDevice(int device) {
  return release([&] {
    require(device >= 0 && device < settings().devices, cudaErrorInvalidDevice, "invalid device ordinal");
    enter(device);
  });
}

cudaError_t cudaGetDriverEntryPointByVersion(const char* symbol, void** function, unsigned /*version*/,
                                             unsigned long long /*flags*/,
                                             cudaDriverEntryPointQueryResult* /*status*/) {
  return release([&] {
    const std::string_view name = symbol;
    *function = nullptr;
    *function = name == "cuCtxGetCurrent" ? reinterpret_cast<void*>(get_context) : *function;
    *function = name == "cuCtxSetCurrent" ? reinterpret_cast<void*>(set_context) : *function;
    *function = name == "cuPointerGetAttributes" ? reinterpret_cast<void*>(pointer_attributes) : *function;
    require(*function != nullptr, cudaErrorNotSupported, "not emulated");
  });
}
// NOLINTEND(readability-identifier-naming,readability-inconsistent-declaration-parameter-name)
