// Runs an operation on bare addresses, and keeps those that compiled programs refer to.
#include "python/bindings/operation.hpp"

#include <nanobind/nanobind.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <bit>
#include <map>
#include <mutex>
#include <optional>
#include <shared_mutex>
#include <stdexcept>
#include <vector>

#include "python/bindings/bindings.hpp"
#include "python/bindings/gil.hpp"

namespace proxflock::python {
namespace {

using namespace nb::literals;

struct Roll {
  std::mutex mutex;
  std::map<std::int64_t, const Operation*> operations;
  std::shared_mutex in_python;
  bool ending = false;  ///< Guarded by `in_python`.
};

/// It is never destroyed, since XLA's threads may outlive the interpreter.
Roll& roll() {
  static auto* const all = new Roll;
  return *all;
}

void enrol(nb::pointer_and_handle<Operation> operation, std::int64_t key) {
  const std::scoped_lock lock(roll().mutex);
  if (roll().operations.emplace(key, operation.p).second) {
    operation.h.inc_ref();
  }
}

/// Without a stream the buffers lie on the host.
void run(const Operation& operation, const std::vector<std::uintptr_t>& addresses,
         std::optional<std::uintptr_t> stream) {
  std::vector<void*> buffers(addresses.size());
  std::ranges::transform(addresses, buffers.begin(),
                         [](std::uintptr_t address) { return std::bit_cast<void*>(address); });
  const Place place = stream ? Place{Memory::device, std::bit_cast<void*>(*stream)} : Place{};
  without_gil([&] { operation.run(buffers, place); });
}

nb::dict xla_handlers() {
  nb::dict handlers;
  if (xla_handler(Memory::host) != nullptr) {
    handlers["cpu"] = nb::capsule(xla_handler(Memory::host));
    handlers["CUDA"] = nb::capsule(xla_handler(Memory::device));
  }
  return handlers;
}

void end_calls_to_python() {
  without_gil([] {
    const std::scoped_lock lock(roll().in_python);
    roll().ending = true;
  });
}

}  // namespace

void in_python(const std::function<void()>& work) {
  const std::shared_lock lock(roll().in_python);
  if (!roll().ending) {
    with_gil(std::cref(work));
  }
}

const Operation& enrolled_operation(std::int64_t key) {
  const std::scoped_lock lock(roll().mutex);
  const auto found = roll().operations.find(key);
  if (found == roll().operations.end()) {
    throw std::invalid_argument("a program with a proxflock layer runs only in the process that traced it");
  }
  return *found->second;
}

void bind_operation(nb::module_& module) {
  nb::class_<Operation>(module, "Operation")
      .def("run", &run, "addresses"_a, "stream"_a.none())
      .def("enrol", &enrol);
  module.def("xla_handlers", &xla_handlers);
  nb::module_::import_("atexit").attr("register")(nb::cpp_function(&end_calls_to_python));
}

}  // namespace proxflock::python
