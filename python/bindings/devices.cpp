// The devices, their self-test, and the cache. proxflock/_devices.py names the tuples' fields.
#include <nanobind/nanobind.h>
#include <nanobind/stl/string.h>

#include "python/bindings/arguments.hpp"
#include "python/bindings/bindings.hpp"

namespace proxflock::python {
namespace {

nb::tuple devices_tuple() {
  const Devices devices = without_gil(list_devices);
  nb::list gpus;
  for (const GpuDescription& gpu : devices.gpus) {
    gpus.append(nb::make_tuple(gpu.device, gpu.name, gpu.architecture, gpu.multiprocessors, gpu.memory,
                               gpu.shared_memory, gpu.driver_version, gpu.runtime_version));
  }
  return nb::make_tuple(devices.instruction_set, devices.threads, devices.plugin, gpus, devices.problem);
}

void run_self_test(const std::string& device, const nb::callable& report, bool chunks) {
  const auto pass_on = [&](const SelfTestCase& one) {
    with_gil([&] { call(report, one.name, one.variant, one.difference, one.failure, one.instances); });
  };
  without_gil([&] { self_test(device, pass_on, chunks); });
}

}  // namespace

void bind_devices(nb::module_& module) {
  module.def("list_devices", &devices_tuple);
  module.def("self_test", &run_self_test);
  module.def("cache_info", [] {
    const CacheInfo info = cache_info();
    return nb::make_tuple(info.plans, info.host_bytes, info.device_bytes, info.hits, info.misses);
  });
  module.def("clear_cache", [] { without_gil(clear_cache); });
}

}  // namespace proxflock::python
