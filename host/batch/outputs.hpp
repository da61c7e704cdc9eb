// Refuses outputs that share memory with each other, or with what a call reads while it writes them.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "proxflock/result.hpp"
#include "proxflock/views.hpp"

namespace proxflock {

/// The memory that one call writes, on either device. A refusal is a std::invalid_argument that names both
/// arrays. Names must outlive it; an output's is that of its member of `out`.
class Outputs {
 public:
  Outputs() = default;
  explicit Outputs(const ResultView& out);

  template <class T>
  void add(std::string_view name, std::span<T> output) {
    add(name, range_of(output));
  }

  template <class T>
  void require_apart(std::string_view name, std::span<T> input) const {
    require_apart("", name, range_of(input));
  }
  void require_apart(std::string_view name, const Array& input) const;
  void require_apart(const Batch& batch) const;

 private:
  struct Range {
    std::uintptr_t first;
    std::uintptr_t end;
  };
  static constexpr std::size_t kMost = 24;

  template <class T>
  static Range range_of(std::span<T> values) {
    const auto first = reinterpret_cast<std::uintptr_t>(values.data());
    return {first, first + values.size_bytes()};
  }
  void add(std::string_view name, Range output);
  void require_apart(std::string_view prefix, std::string_view name, Range other) const;

  std::array<Range, kMost> ranges_{};
  std::array<std::string_view, kMost> names_{};
  std::size_t count_ = 0;
};

}  // namespace proxflock
