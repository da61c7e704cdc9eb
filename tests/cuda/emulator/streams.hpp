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
/// Work that returns whether it has finished, and is otherwise called again.
using Resumable = std::function<bool(bool may_pause)>;
/// It makes the work anew for each launch of a graph.
using Recipe = std::function<Resumable()>;
void enqueue_recipe(cudaStream_t stream, const Recipe& recipe);

/// A stream that is captured adds its work to a graph, and does none.
void begin_capture(cudaStream_t stream);
bool is_capturing(cudaStream_t stream);
/// For a call that waits or allocates. During any capture it throws, and spoils that capture.
void refuse_in_capture();
void* end_capture(cudaStream_t stream);
void* copy_graph(const void* graph);
void launch_graph(const void* graph, cudaStream_t stream);
void destroy_graph(const void* graph);

/// Each runs the work that it must, and no other. A fault of that work waits for `report_fault`.
void finish_stream(cudaStream_t stream);
void finish_event(cudaEvent_t event);
/// Likewise, but a long kernel pauses, so that the host can act while it runs. Returns whether it got there.
bool approach_event(cudaEvent_t event);
/// Throws, once, the first fault of any work since the last report. Work between the two is dropped.
void report_fault();

cudaEvent_t create_event(bool timed);
void destroy_event(cudaEvent_t event);
void record_event(cudaEvent_t event, cudaStream_t stream);
void wait_for_event(cudaStream_t stream, cudaEvent_t event);
/// The host's time spent emulating the work between two events of one stream.
float elapsed_milliseconds(cudaEvent_t start, cudaEvent_t end);

}  // namespace emulator
