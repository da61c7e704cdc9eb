#include "host/cuda/plugin/symbols.hpp"

#include <dlfcn.h>

#include <string>

#include "proxflock/solver.hpp"

namespace proxflock::cuda {

void* library_symbol(const char* file, const char* name) {
  void* library = dlopen(file, RTLD_NOW | RTLD_LOCAL);
  void* symbol = library == nullptr ? nullptr : dlsym(library, name);
  if (symbol == nullptr) {
    throw DeviceError("this problem needs NVIDIA's " + std::string(file) + ": " + dlerror() +
                      ". It comes with the CUDA toolkit, or with `pip install proxflock[cuda]`");
  }
  return symbol;
}

}  // namespace proxflock::cuda
