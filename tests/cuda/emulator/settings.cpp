#include "tests/cuda/emulator/settings.hpp"

#include <cstdio>
#include <cstdlib>
#include <map>
#include <sstream>
#include <string_view>

#include "tests/cuda/emulator/accesses.hpp"
#include "tests/cuda/emulator/contexts.hpp"
#include "tests/cuda/emulator/control.hpp"

namespace emulator {
namespace {

bool assign(Settings& target, std::string_view name, std::int64_t value) {
  using Field = std::int64_t Settings::*;
  constexpr std::pair<std::string_view, Field> kFields[] = {
      {"checks", &Settings::checks},
      {"sectors", &Settings::sectors},
      {"eager_copies", &Settings::eager_copies},
      {"seed", &Settings::seed},
      {"driver", &Settings::driver},
      {"machine_code", &Settings::machine_code},
      {"libraries", &Settings::libraries},
      {"devices", &Settings::devices},
      {"architecture", &Settings::architecture},
      {"multiprocessors", &Settings::multiprocessors},
      {"shared_memory", &Settings::shared_memory},
      {"memory", &Settings::memory},
      {"fail_call", &Settings::fail_call},
      {"fail_allocation", &Settings::fail_allocation},
      {"fail_launch", &Settings::fail_launch},
      {"corrupt_download", &Settings::corrupt_download}};
  for (const auto& [known, field] : kFields) {
    if (known == name) {
      target.*field = value;
      return true;
    }
  }
  return false;
}

Settings from_environment() {
  Settings result;
  const char* text = std::getenv("PROXFLOCK_EMULATOR");
  std::istringstream items(text == nullptr ? "" : text);
  for (std::string item; std::getline(items, item, ',');) {
    std::istringstream parts(item);
    std::string name;
    std::int64_t value = 0;
    if (!(std::getline(parts, name, '=') >> value) || !assign(result, name, value)) {
      // A misspelt setting would silently leave a check out of a test run.
      std::fputs(("PROXFLOCK_EMULATOR: '" + item + "' is not a known name=number\n").c_str(), stderr);
      std::abort();
    }
  }
  return result;
}

std::map<std::string, std::int64_t>& counts() {
  static auto* const totals = new std::map<std::string, std::int64_t>;  // Outlives every static solver.
  return *totals;
}

}  // namespace

std::recursive_mutex& big_lock() {
  static std::recursive_mutex lock;
  return lock;
}

Settings& settings() {
  static Settings current = from_environment();
  return current;
}

void count(const std::string& name, std::int64_t amount) { counts()[name] += amount; }

}  // namespace emulator

int proxflock_emulator_set(const char* name, std::int64_t value) {
  const std::scoped_lock lock(emulator::big_lock());
  if (!emulator::checking()) {
    emulator::forget_accesses();
  }
  return emulator::assign(emulator::settings(), name, value) ? 0 : 1;
}

std::int64_t proxflock_emulator_count(const char* name) {
  const std::scoped_lock lock(emulator::big_lock());
  const std::string_view wanted = name;
  const std::size_t at = wanted.find('@');
  if (at == std::string_view::npos) {
    return emulator::counts()[name];
  }
  std::int64_t total = 0;
  for (const auto& [key, value] : emulator::counts()) {
    const bool matches =
        key.starts_with(wanted.substr(0, at + 1)) && key.find(wanted.substr(at + 1), at) != std::string::npos;
    total += matches ? value : 0;
  }
  return total;
}

void proxflock_emulator_reset() {
  const std::scoped_lock lock(emulator::big_lock());
  emulator::forget_accesses();
  emulator::forget_contexts();
  emulator::settings() = emulator::from_environment();
  std::erase_if(emulator::counts(), [](const auto& entry) { return !entry.first.starts_with("live_"); });
}
