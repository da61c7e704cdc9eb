#include "tests/cuda/emulator/streams.hpp"

#include <cuda_runtime_api.h>

#include <chrono>
#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "tests/cuda/emulator/contexts.hpp"
#include "tests/cuda/emulator/memory.hpp"
#include "tests/cuda/emulator/settings.hpp"

namespace emulator {
namespace {

using Clock = std::chrono::steady_clock;

struct Stream;

/// The moment at which a stream has done its first `position` steps.
struct Point {
  std::shared_ptr<Stream> stream;
  std::size_t position = 0;
};

struct Step {
  Point after{};
  Resumable work{};
  bool survives_fault = false;
};

struct Graph {
  std::vector<Recipe> recipes;
  bool invalid = false;
};

struct Stream {
  int device = -1;        ///< The default stream serves every device.
  bool blocking = false;  ///< Ordered with the default stream.
  std::deque<Step> pending{};
  std::size_t done = 0;
  Clock::duration busy{};
  std::unique_ptr<Graph> capture{};
};

struct Event {
  bool timed = false;
  Point point{};
  std::shared_ptr<Clock::duration> time{};
};

struct Registry {
  std::shared_ptr<Stream> default_stream = std::make_shared<Stream>();
  std::map<cudaStream_t, std::shared_ptr<Stream>> streams;
  std::map<cudaEvent_t, std::unique_ptr<Event>> events;
  std::map<const void*, std::unique_ptr<Graph>> graphs;
  std::optional<Fault> fault;
};

Registry& registry() {
  static auto* const instance = new Registry;  // Outlives every static solver.
  return *instance;
}

const std::shared_ptr<Stream>& find(cudaStream_t handle) {
  if (handle == nullptr || handle == cudaStreamLegacy || handle == cudaStreamPerThread) {
    return registry().default_stream;
  }
  const auto found = registry().streams.find(handle);
  require(found != registry().streams.end(), cudaErrorInvalidResourceHandle, "no such stream");
  return found->second;
}

Event& find(cudaEvent_t handle) {
  const auto found = registry().events.find(handle);
  require(found != registry().events.end(), cudaErrorInvalidResourceHandle, "no such event");
  return *found->second;
}

Graph& find_graph(const void* handle) {
  const auto found = registry().graphs.find(handle);
  require(found != registry().graphs.end(), cudaErrorInvalidValue, "no such graph");
  return *found->second;
}

void* keep(std::unique_ptr<Graph> graph) {
  Graph* handle = graph.get();
  registry().graphs[handle] = std::move(graph);
  return handle;
}

Point end_of(const std::shared_ptr<Stream>& stream) {
  return {.stream = stream, .position = stream->done + stream->pending.size()};
}

/// Returns false where the work has paused.
bool perform(Stream& stream, const Step& step, bool may_pause) {
  if (!step.work || (registry().fault && !step.survives_fault)) {
    return true;
  }
  const auto start = Clock::now();
  bool finished = true;
  try {
    finished = step.work(may_pause);
  } catch (const Fault& fault) {
    registry().fault = fault;
  }
  stream.busy += Clock::now() - start;
  return finished;
}

// NOLINTNEXTLINE(misc-no-recursion): a step depends only on steps that were queued before it.
bool run_to(const Point& point, bool may_pause = false) {
  if (!point.stream || point.stream->done >= point.position) {
    return true;
  }
  const OpenMemory open;
  Stream& stream = *point.stream;
  for (; stream.done < point.position; ++stream.done) {
    const Step& step = stream.pending.front();
    if (!run_to(step.after, may_pause) || !perform(stream, step, may_pause)) {
      return false;
    }
    stream.pending.pop_front();
  }
  return true;
}

void finish_everything() {
  run_to(end_of(registry().default_stream));
  for (const auto& [handle, stream] : registry().streams) {
    run_to(end_of(stream));
  }
}

/// The default stream and the blocking streams wait for each other.
void push(const std::shared_ptr<Stream>& stream, Step step) {
  if (stream->capture) {  // Events are not captured here, as the project records none in a graph.
    refuse_in_capture();
  }
  if (stream->blocking) {
    stream->pending.push_back({.after = end_of(registry().default_stream)});
  } else if (stream == registry().default_stream) {
    for (const auto& [handle, other] : registry().streams) {
      if (other->blocking) {
        stream->pending.push_back({.after = end_of(other)});
      }
    }
  }
  stream->pending.push_back(std::move(step));
}

}  // namespace

cudaStream_t create_stream(bool blocking) {
  const auto stream = std::make_shared<Stream>(Stream{.device = current_device(), .blocking = blocking});
  auto* handle = reinterpret_cast<cudaStream_t>(stream.get());
  registry().streams[handle] = stream;
  count("live_handles");
  return handle;
}

void destroy_stream(cudaStream_t stream) {
  finish_stream(stream);
  require(registry().streams.erase(stream) == 1, cudaErrorInvalidResourceHandle, "no such stream");
  count("live_handles", -1);
}

void check_stream(cudaStream_t stream) {
  const int device = find(stream)->device;
  require(device < 0 || device == current_device(), cudaErrorInvalidResourceHandle,
          "the stream belongs to another device");
}

void enqueue_recipe(cudaStream_t stream, const Recipe& recipe) {
  if (const auto& queue = find(stream); queue->capture) {
    queue->capture->recipes.push_back(recipe);
  } else {
    push(queue, {.work = recipe()});
  }
}

void enqueue(cudaStream_t stream, std::function<void()> work) {
  enqueue_recipe(stream, [work = std::move(work)] {
    return [work](bool /*may_pause*/) {
      work();
      return true;
    };
  });
}

void refuse_in_capture() {
  for (const auto& [handle, stream] : registry().streams) {
    if (stream->capture) {
      stream->capture->invalid = true;
      throw Fault(cudaErrorStreamCaptureUnsupported, "operation not permitted when stream is capturing");
    }
  }
}

bool is_capturing(cudaStream_t stream) { return find(stream)->capture != nullptr; }

void begin_capture(cudaStream_t stream) {
  require(find(stream) != registry().default_stream, cudaErrorStreamCaptureUnsupported,
          "the default stream cannot be captured");
  require(!is_capturing(stream), cudaErrorIllegalState, "the stream is being captured");
  find(stream)->capture = std::make_unique<Graph>();
}

void* end_capture(cudaStream_t stream) {
  std::unique_ptr<Graph> graph = std::move(find(stream)->capture);
  require(graph != nullptr, cudaErrorIllegalState, "the stream is not being captured");
  require(!graph->invalid, cudaErrorStreamCaptureInvalidated,
          "operation failed due to a previous error during capture");
  return keep(std::move(graph));
}

void* copy_graph(const void* graph) { return keep(std::make_unique<Graph>(find_graph(graph))); }

void launch_graph(const void* graph, cudaStream_t stream) {
  for (const Recipe& recipe : find_graph(graph).recipes) {
    enqueue_recipe(stream, recipe);
  }
}

void destroy_graph(const void* graph) {
  require(registry().graphs.erase(graph) == 1, cudaErrorInvalidValue, "no such graph");
}

void finish_stream(cudaStream_t stream) {
  push(find(stream), {});
  run_to(end_of(find(stream)));
}

void finish_event(cudaEvent_t event) { run_to(find(event).point); }

bool approach_event(cudaEvent_t event) { return run_to(find(event).point, true); }

void report_fault() {
  if (const std::optional<Fault> fault = registry().fault) {
    finish_everything();
    registry().fault.reset();
    throw Fault(*fault);
  }
}

cudaEvent_t create_event(bool timed) {
  auto event = std::make_unique<Event>(Event{.timed = timed});
  auto* handle = reinterpret_cast<cudaEvent_t>(event.get());
  registry().events[handle] = std::move(event);
  count("live_handles");
  return handle;
}

void destroy_event(cudaEvent_t event) {
  require(registry().events.erase(event) == 1, cudaErrorInvalidResourceHandle, "no such event");
  count("live_handles", -1);
}

void record_event(cudaEvent_t event, cudaStream_t stream) {
  Event& state = find(event);
  state.time = std::make_shared<Clock::duration>();
  const auto& queue = find(stream);
  const auto note = [time = state.time, owner = queue.get()](bool /*may_pause*/) {
    *time = owner->busy;
    return true;
  };
  push(queue, {.work = note, .survives_fault = true});
  state.point = end_of(queue);
}

void wait_for_event(cudaStream_t stream, cudaEvent_t event) {
  push(find(stream), {.after = find(event).point});
}

float elapsed_milliseconds(cudaEvent_t start, cudaEvent_t end) {
  for (const Event* event : {&find(start), &find(end)}) {
    require(event->timed && event->time, cudaErrorInvalidResourceHandle, "the event holds no time");
    require(event->point.stream->done >= event->point.position, cudaErrorNotReady,
            "the event has not happened");
  }
  return std::chrono::duration<float, std::milli>(*find(end).time - *find(start).time).count();
}

}  // namespace emulator
