// Choosing a device, and finding a pointer's, without leaving a context on any other: each takes hundreds of
// megabytes, and the runtime makes one on whichever device is current.
#pragma once

struct CUctx_st;

namespace proxflock::cuda {

/// Makes a device current, and puts the caller's context back, or its lack of one.
class DeviceScope {
 public:
  explicit DeviceScope(int device);
  DeviceScope(const DeviceScope&) = delete;
  DeviceScope(DeviceScope&&) = delete;
  DeviceScope& operator=(const DeviceScope&) = delete;
  DeviceScope& operator=(DeviceScope&&) = delete;
  ~DeviceScope();

 private:
  CUctx_st* callers_ = nullptr;
};

/// The device whose memory this is, or -1 for the host's.
[[nodiscard]] int device_holding(const void* pointer);

}  // namespace proxflock::cuda
