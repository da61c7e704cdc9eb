// The `devices` and `selftest` subcommands.
#include "proxflock/devices.hpp"

#include <fmt/core.h>

#include <memory>

#include "host/cli/console.hpp"
#include "host/io/output.hpp"

namespace proxflock::cli {
namespace {

void print(const std::string& text) {
  io::Output output;
  output.write(text);
  output.commit();
}

std::string describe(const Devices& devices) {
  std::string text =
      fmt::format("cpu      {}, {}\n", devices.instruction_set, counted(devices.threads, "thread"));
  for (const GpuDescription& gpu : devices.gpus) {
    text +=
        fmt::format("{}   {}: sm_{}, {} x {} KiB of shared memory, {} MiB; driver for CUDA {}, runtime {}\n",
                    gpu.device, gpu.name, gpu.architecture, gpu.multiprocessors, gpu.shared_memory >> 10,
                    gpu.memory >> 20, gpu.driver_version, gpu.runtime_version);
  }
  text += devices.problem.empty() ? "" : fmt::format("cuda     unavailable: {}\n", devices.problem);
  return devices.plugin.empty() ? text : fmt::format("{}plug-in  {}\n", text, devices.plugin);
}

std::string describe(const SelfTestCase& outcome) {
  const std::string line = fmt::format("{:8}{:34}{:.0e}  {}\n", outcome.failure.empty() ? "ok" : "FAILED",
                                       outcome.name, outcome.difference, outcome.variant);
  return outcome.failure.empty() ? line : fmt::format("{}        {}\n", line, outcome.failure);
}

int run_self_test(const std::string& wanted) {
  const Devices devices = list_devices();
  print("proxflock " PROXFLOCK_VERSION "\n" + describe(devices));
  int cases = 0;
  int failures = 0;
  self_test(wanted, [&](const SelfTestCase& outcome) {
    if (cases++ == 0) {
      print(fmt::format("\nEach case on {}, its largest difference in x from the CPU, and its kernels:\n",
                        wanted));
    }
    print(describe(outcome));
    failures += outcome.failure.empty() ? 0 : 1;
  });
  print(fmt::format("\n{} of {} cases passed.\n", cases - failures, cases));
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
