#include "host/mpc/delivery.hpp"

#include <string>
#include <utility>

#include "host/batch/arrays.hpp"
#include "host/batch/validate.hpp"
#include "host/cpu/backend.hpp"
#include "host/solve/device_choice.hpp"

namespace proxflock::mpc {

std::vector<OnGpu> on_gpu(const StepView& out) {
  if (out.result.memory == Memory::host || out.u.empty() || out.result.x.empty()) {
    return {};
  }
  return {{"out.u", out.u.data()}, {"out.result", out.result.x.data()}};
}

void check_room(std::string_view name, std::span<const double> array, Index size) {
  if (std::ssize(array) != size) {
    refuse(name, "expected " + std::to_string(size) + " entries, got " + std::to_string(array.size()));
  }
}

Outputs check_room(const StepView& out, const Dimensions& size, const Shape& shape) {
  const Index count = shape.count;
  check_room("out.u", out.u, count * size.inputs);
  check_room("out.inputs", out.inputs, count * size.horizon * size.inputs);
  check_room("out.states", out.states, count * (size.horizon + 1) * size.states);
  validate(out.result, shape);
  Outputs outputs(out.result);
  outputs.add("u", out.u);
  outputs.add("inputs", out.inputs);
  outputs.add("states", out.states);
  return outputs;
}

void deliver(const Loop& loop, const Answers& answers, const StepView& out) {
  const Memory memory = out.result.memory;
  loop.inputs().deliver(out.u, memory);
  loop.plan().deliver(out.inputs, memory);
  loop.states().deliver(out.states, memory);
  for_each_answer(
      loop.shape(),
      [&](auto /*name*/, Index /*length*/, auto to, const auto& from) { from.deliver(to, memory); },
      out.result, answers);
}

Step download(const Loop& loop, const Answers& answers, Info info, bool batched) {
  Step step{loop.inputs().download(), loop.prediction(), answers.download(loop.shape())};
  step.result.info = std::move(info);
  step.result.shape.batched = batched;
  return step;
}

Step download(const StepView& view, const Shape& shape, const Options& options) {
  const auto device = on_gpu(view).empty() ? make_cpu_device(1) : open_device_holding(view.u.data(), options);
  const auto take = [&]<class T>(auto /*name*/, Index /*length*/, std::vector<T>& to, std::span<T> from) {
    to = Buffer<T>(*device, from).download();
  };
  Step step{.result = Result(shape)};
  take("inputs", 0, step.prediction.inputs, view.inputs);
  take("states", 0, step.prediction.states, view.states);
  for_each_answer(shape, take, step.result, view.result);
  return step;
}

}  // namespace proxflock::mpc
