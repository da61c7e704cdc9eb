// The caller's structs, which may be those of an older or a newer header.
//
// To add a member: put it last, leave no padding, and let zero mean what its absence meant. `kFirstSize`
// never changes.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <span>
#include <string>
#include <string_view>

#include "host/c/errors.hpp"
#include "proxflock/options.hpp"
#include "proxflock/result.hpp"

namespace proxflock::c {

/// A struct's size in the first release that had it.
template <class Struct>
constexpr std::size_t kFirstSize = 0;

#define PROXFLOCK_FIRST_ENDED_WITH(Struct, member)  \
  template <>                                       \
  inline constexpr std::size_t kFirstSize<Struct> = \
      (offsetof(Struct, member) + sizeof(decltype(Struct::member)))
PROXFLOCK_FIRST_ENDED_WITH(proxflock_csc, row_indices);
PROXFLOCK_FIRST_ENDED_WITH(proxflock_array, precision);
PROXFLOCK_FIRST_ENDED_WITH(proxflock_options, context);
PROXFLOCK_FIRST_ENDED_WITH(proxflock_info, kernel_time);
PROXFLOCK_FIRST_ENDED_WITH(proxflock_shape, cone_rows);
PROXFLOCK_FIRST_ENDED_WITH(proxflock_start, status);
PROXFLOCK_FIRST_ENDED_WITH(proxflock_result, reserved);
PROXFLOCK_FIRST_ENDED_WITH(proxflock_dimensions, horizon);
PROXFLOCK_FIRST_ENDED_WITH(proxflock_step, reserved);
#undef PROXFLOCK_FIRST_ENDED_WITH

/// Refuses a size that no release has, such as that of a struct which was never initialised.
template <class Struct>
std::size_t checked_size(std::string_view name, std::size_t size) {
  constexpr std::size_t kMostSize = 4096;
  static_assert(kFirstSize<Struct> > 0);
  if (size < kFirstSize<Struct> || size > kMostSize || size % alignof(Struct) != 0) {
    refuse(name, "expected struct_size to be the struct's size, " + std::to_string(sizeof(Struct)) +
                     ", got " + std::to_string(size));
  }
  return size;
}

template <class Struct>
std::size_t size_of(std::string_view name, const Struct* given) {
  return checked_size<Struct>(name, required(name, given).struct_size);
}

/// The members that the caller's header lacks are zero. Those that this release lacks must be.
template <class Struct>
Struct read_struct(std::string_view name, const Struct* given) {
  const std::span bytes(reinterpret_cast<const char*>(given), size_of(name, given));
  const std::size_t known = std::min(bytes.size(), sizeof(Struct));
  if (std::ranges::any_of(bytes.subspan(known), [](char byte) { return byte != 0; })) {
    refuse(name, std::string("it sets a member that release ") + proxflock_version() + " does not have");
  }
  Struct own{};
  std::memcpy(&own, given, known);
  return own;
}

/// Fills the caller's `size` bytes, with zeros for the members that this release lacks.
template <class Struct>
void write_struct(Struct own, Struct* to, std::size_t size) {
  own.struct_size = size;
  std::memset(to, 0, size);
  std::memcpy(to, &own, std::min(size, sizeof(Struct)));
}

[[nodiscard]] Memory memory_of(std::string_view name, proxflock_memory memory);

/// Null gives the defaults.
[[nodiscard]] proxflock_options read_options(const proxflock_options* given);
[[nodiscard]] Options options_of(const proxflock_options& given);

/// Runs `solve`, and tells of its Info where that is wanted. A bad `out` is refused first.
template <class Solve>
void report(proxflock_info* out, Solve solve) {
  const std::size_t size = out == nullptr ? 0 : size_of("out.info", out);
  const Info info = solve();
  if (out != nullptr) {
    proxflock_info own{.setup_time = info.setup_time,
                       .solve_time = info.solve_time,
                       .transfer_time = info.transfer_time,
                       .kernel_time = info.kernel_time};
    copy_text(info.device, own.device);
    copy_text(info.kkt, own.kkt);
    write_struct(own, out, size);
  }
}

}  // namespace proxflock::c
