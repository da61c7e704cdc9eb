// A host thread has a current context, or none. Each device's is made at its first use, and is counted as
// "contexts:0" and so on.
#pragma once

namespace emulator {

/// That of the thread's context. Without one it is 0, where the runtime would make one.
int current_device();
void need_context();
/// As in a new process.
void forget_contexts();

}  // namespace emulator
