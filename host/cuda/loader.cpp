#include "host/cuda/loader.hpp"

#include <dlfcn.h>

#include <cstdlib>
#include <filesystem>
#include <map>
#include <mutex>
#include <string_view>

#include "proxflock/solver.hpp"

namespace proxflock::cuda {
namespace {

namespace fs = std::filesystem;

constexpr const char* kFileName = "libproxflock_cuda.so";

/// The folder of the executable, library or Python module that holds this code.
fs::path own_folder() {
  Dl_info image{};
  void* map = nullptr;
  const bool found = dladdr1(kFileName, &image, &map, RTLD_DL_LINKMAP) != 0;
  void* program = nullptr;
  const bool in_program =
      dlinfo(dlopen(nullptr, RTLD_LAZY), RTLD_DI_LINKMAP, static_cast<void*>(&program)) == 0 &&
      program == map;
  std::error_code ignored;
  return fs::canonical(found && !in_program ? image.dli_fname : "/proc/self/exe", ignored).parent_path();
}

std::string installed_path() {
  const fs::path folder = own_folder();
  std::error_code ignored;
  for (const fs::path& place : {folder, folder.parent_path() / PROXFLOCK_LIBRARY_FOLDER}) {
    if (place.is_absolute() && fs::exists(place / kFileName, ignored)) {
      return place / kFileName;
    }
  }
  return kFileName;  // For the dynamic linker's search.
}

/// NVIDIA's libraries take 70 ms and 180 MB to load, which is wasted without a driver.
void require_driver() {
  if (dlopen("libcuda.so.1", RTLD_LAZY | RTLD_LOCAL) == nullptr) {
    throw DeviceError("no CUDA device: NVIDIA's driver (libcuda.so.1) is not installed");
  }
}

Functions open_plugin(const std::string& path) {
  void* handle = dlopen(path.c_str(), RTLD_NOW | RTLD_LOCAL);
  if (handle == nullptr) {
    throw DeviceError("cannot load the CUDA plug-in: " + std::string(dlerror()) +
                      ". Build it with -DPROXFLOCK_CUDA=ON, or set PROXFLOCK_CUDA_PLUGIN to its path");
  }
  const auto refuse = [&](const std::string& message) {
    dlclose(handle);
    return DeviceError(message);
  };
  const auto entry =
      reinterpret_cast<decltype(&proxflock_cuda_plugin)>(dlsym(handle, "proxflock_cuda_plugin"));
  if (entry == nullptr) {
    throw refuse(path + " is not a CUDA plug-in of proxflock");
  }
  const Plugin& plugin = *entry();
  if (plugin.interface_version != kInterfaceVersion ||
      std::string_view(plugin.release) != PROXFLOCK_RELEASE) {
    throw refuse("the CUDA plug-in " + path + " is of version " + plugin.release + " (interface " +
                 std::to_string(plugin.interface_version) + "), but the library is of version " +
                 PROXFLOCK_RELEASE + " (interface " + std::to_string(kInterfaceVersion) + ")");
  }
  if (plugin.layout != kLayout) {
    throw refuse("the CUDA plug-in " + path +
                 " was built from another version of the source than the library");
  }
  return plugin.functions;
}

}  // namespace

const LoadedPlugin& load_plugin() {
  static std::mutex mutex;
  static auto* const opened = new std::map<std::string, LoadedPlugin>;  // Outlives every static solver.
  const char* variable = std::getenv("PROXFLOCK_CUDA_PLUGIN");
  const std::string wanted = variable == nullptr ? "" : variable;
  const std::scoped_lock lock(mutex);
  if (const auto found = opened->find(wanted); found != opened->end()) {
    return found->second;
  }
  if (wanted.empty()) {
    require_driver();
  }
  const std::string path = wanted.empty() ? installed_path() : fs::absolute(wanted).string();
  return opened->emplace(wanted, LoadedPlugin{.path = path, .functions = open_plugin(path)}).first->second;
}

void raise(Outcome outcome, const Message& message) {
  switch (outcome) {
    case Outcome::ok:
      return;
    case Outcome::memory_error:
      throw MemoryError(message.text.data());
    case Outcome::invalid_argument:
      throw std::invalid_argument(message.text.data());
    default:
      throw DeviceError(message.text.data());
  }
}

}  // namespace proxflock::cuda
