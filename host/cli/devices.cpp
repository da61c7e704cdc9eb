// The `devices` and `selftest` subcommands.
#include "proxflock/devices.hpp"

#include <memory>
#include <sstream>

#include "host/cli/command.hpp"
#include "host/io/output.hpp"

namespace proxflock::cli {
namespace {

void print(const std::string& text) {
  io::Output output;
  output.write(text);
  output.commit();
}

std::string describe(const Devices& devices) {
  std::ostringstream text;
  text << "cpu      " << devices.instruction_set << ", " << devices.threads
       << (devices.threads == 1 ? " thread\n" : " threads\n");
  for (const GpuDescription& gpu : devices.gpus) {
    text << gpu.device << "   " << gpu.name << ": sm_" << gpu.architecture << ", " << gpu.multiprocessors
         << " x " << (gpu.shared_memory >> 10) << " KiB of shared memory, " << (gpu.memory >> 20)
         << " MiB; driver for CUDA " << gpu.driver_version << ", runtime " << gpu.runtime_version << '\n';
  }
  if (!devices.problem.empty()) {
    text << "cuda     unavailable: " << devices.problem << '\n';
  }
  if (!devices.plugin.empty()) {
    text << "plug-in  " << devices.plugin << '\n';
  }
  return text.str();
}

std::string describe(const SelfTestCase& outcome) {
  constexpr std::size_t kNameWidth = 34;
  std::ostringstream text;
  text.precision(0);
  text << (outcome.failure.empty() ? "ok      " : "FAILED  ") << outcome.name
       << std::string(kNameWidth - std::min(kNameWidth, outcome.name.size()), ' ') << std::scientific
       << outcome.difference << "  " << outcome.variant << '\n';
  if (!outcome.failure.empty()) {
    text << "        " << outcome.failure << '\n';
  }
  return text.str();
}

int run_self_test(const std::string& wanted) {
  const Devices devices = list_devices();
  print("proxflock " PROXFLOCK_VERSION "\n" + describe(devices));
  int cases = 0;
  int failures = 0;
  self_test(wanted, [&](const SelfTestCase& outcome) {
    print(cases++ == 0
              ? "\nEach case on " + wanted + ", its largest difference in x from the CPU, and its kernels:\n"
              : "");
    print(describe(outcome));
    failures += outcome.failure.empty() ? 0 : 1;
  });
  print("\n" + std::to_string(cases - failures) + " of " + std::to_string(cases) + " cases passed.\n");
  return failures == 0 ? kAllSolved : kSomeUnsolved;
}

}  // namespace

Command devices_command() {
  return {.name = "devices", .help = "List the CPU and the GPUs, or say why there is no GPU", .run = [] {
            print(describe(list_devices()));
            return kAllSolved;
          }};
}

Command selftest_command() {
  const auto device = std::make_shared<std::string>("cuda");
  return {.name = "selftest",
          .help = "Check every kernel variant of a GPU against the CPU, and print a report",
          .arguments = {text("--device", "NAME", "cuda (the default) or cuda:N", *device)},
          .run = [device] { return run_self_test(*device); }};
}

}  // namespace proxflock::cli
