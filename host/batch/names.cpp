// The names of the public enumerations.
#include <array>
#include <cstddef>
#include <stdexcept>
#include <string>
#include <string_view>

#include "proxflock/options.hpp"
#include "proxflock/status.hpp"

namespace proxflock {
namespace {

using namespace std::string_view_literals;

constexpr std::array kStatuses{"none"sv,      "solved"sv,          "infeasible"sv, "unbounded"sv,
                               "relaxed"sv,   "iteration_limit"sv, "time_limit"sv, "numerical_error"sv,
                               "nonconvex"sv, "invalid_data"sv,    "feasible"sv,   "level_too_low"sv};
constexpr std::array kMethods{"auto"sv, "interior"sv, "newton"sv, "pvm"sv};
constexpr std::array kKktSolvers{"auto"sv, "sparse"sv, "dense"sv, "shared"sv};
constexpr std::array kInfeasibleChoices{"certify"sv, "relax"sv};

template <class Enum, std::size_t N>
std::string_view name_of(Enum value, const std::array<std::string_view, N>& names) {
  const auto index = static_cast<std::size_t>(value);
  return index < N ? names[index] : "unknown";
}

template <class Enum, std::size_t N>
Enum parse(std::string_view option, std::string_view name, const std::array<std::string_view, N>& names) {
  std::string valid;
  for (std::size_t i = 0; i < N; ++i) {
    if (names[i] == name) {
      return static_cast<Enum>(i);
    }
    valid += (i == 0 ? "'" : ", '") + std::string(names[i]) + "'";
  }
  throw std::invalid_argument(std::string(option) + ": expected one of " + valid + ", got '" +
                              std::string(name) + "'");
}

}  // namespace

std::string_view to_string(Status status) { return name_of(status, kStatuses); }
std::string_view to_string(Method method) { return name_of(method, kMethods); }
std::string_view to_string(Kkt kkt) { return name_of(kkt, kKktSolvers); }
std::string_view to_string(OnInfeasible choice) { return name_of(choice, kInfeasibleChoices); }

Method parse_method(std::string_view name) { return parse<Method>("method", name, kMethods); }
Kkt parse_kkt(std::string_view name) { return parse<Kkt>("kkt", name, kKktSolvers); }
OnInfeasible parse_on_infeasible(std::string_view name) {
  return parse<OnInfeasible>("on_infeasible", name, kInfeasibleChoices);
}

}  // namespace proxflock
