// Streams run lazily: work waits until something depends on it, so that a missing synchronisation gives a
// wrong result.
#pragma once

#include <driver_types.h>

#include <functional>

namespace emulator {

cudaStream_t create_stream(bool blocking);
void destroy_stream(cudaStream_t stream);
/// Throws where the stream is not one of the current device's.
void check_stream(cudaStream_t stream);
void enqueue(cudaStream_t stream, std::function<void()> work);

/// Each runs the work that it must, and no other. A fault of that work waits for `report_fault`.
void finish_stream(cudaStream_t stream);
void finish_event(cudaEvent_t event);
/// Throws, once, the first fault of any work since the last report. Work between the two is dropped.
void report_fault();

cudaEvent_t create_event(bool timed);
void destroy_event(cudaEvent_t event);
void record_event(cudaEvent_t event, cudaStream_t stream);
void wait_for_event(cudaStream_t stream, cudaEvent_t event);
/// The host's time spent emulating the work between two events of one stream.
float elapsed_milliseconds(cudaEvent_t start, cudaEvent_t end);

}  // namespace emulator
