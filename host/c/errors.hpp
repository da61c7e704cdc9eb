// Exceptions as the C interface's codes.
#pragma once

#include <span>
#include <stdexcept>
#include <string>
#include <string_view>

#include "proxflock/proxflock.h"

namespace proxflock::c {

/// The caller's progress callback has asked to stop.
class Cancelled : public std::runtime_error {
 public:
  Cancelled() : std::runtime_error("the progress callback cancelled the solve") {}
};

[[noreturn]] void refuse(std::string_view name, const std::string& reason);

/// The code of the exception that is being handled. Its text becomes the thread's last error.
proxflock_error record_error() noexcept;

/// The whole body of each function of the interface.
template <class Work>
proxflock_error guarded(Work work) noexcept {
  try {
    work();
    return PROXFLOCK_OK;
  } catch (...) {
    return record_error();
  }
}

template <class T>
T& required(std::string_view name, T* pointer) {
  if (pointer == nullptr) {
    refuse(name, "got a null pointer");
  }
  return *pointer;
}

/// As much as fits, and a terminator.
void copy_text(std::string_view text, std::span<char> to) noexcept;

}  // namespace proxflock::c
