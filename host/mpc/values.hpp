#pragma once

#include <memory>
#include <vector>

#include "host/device/device.hpp"

namespace proxflock::mpc {

/// Numbers that never change, so that copies share them. They are made on the host or on a GPU, and cross to
/// the other side once, when they are first needed there. One thread at a time may make them cross.
class Values {
 public:
  Values() = default;
  Values(std::vector<double> host);  // NOLINT(*-explicit-*)
  /// Uninitialised, to be written through `on`. A shared pointer owns the device.
  Values(Device& device, Index size);

  [[nodiscard]] double* on(Device& device) const;
  /// The GPU that has them, or null.
  [[nodiscard]] Device* gpu() const;
  [[nodiscard]] bool is_on_host() const;
  /// Whether one is a copy of the other.
  [[nodiscard]] bool is(const Values& other) const { return store_ == other.store_; }

  // As a range, on the host.
  [[nodiscard]] const double* data() const;
  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] const double* begin() const { return data(); }
  [[nodiscard]] const double* end() const { return data() + size_; }
  [[nodiscard]] double operator[](Index k) const { return data()[k]; }

 private:
  struct Store;
  std::shared_ptr<Store> store_;
  std::size_t size_ = 0;
};

}  // namespace proxflock::mpc
