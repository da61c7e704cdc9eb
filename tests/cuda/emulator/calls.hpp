// What every call of the emulated runtime does around its work.
#pragma once

#include <driver_types.h>

#include <functional>

namespace emulator {

/// Runs `work` under the lock, and turns its Fault into the thread's last error. It is for the calls that
/// give something back, which no test makes fail: their callers can do nothing about it.
cudaError_t release(const std::function<void()>& work);
/// The same for a call that a test may make fail, and that needs no context.
cudaError_t query(const std::function<void()>& work);
/// The same for one that makes a context on the current device, where the thread has none.
cudaError_t call(const std::function<void()>& work);

}  // namespace emulator
