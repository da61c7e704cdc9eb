#include "host/mpc/evaluation.hpp"

#include <tuple>

#include "host/solve/device_choice.hpp"

namespace proxflock::mpc {

Evaluation::Evaluation(const Dynamics& dynamics, const Points& points, const Dimensions& dimensions,
                       const Options& options)
    : given_(dynamics(points)), options_(options) {
  const auto [n, m, outputs, horizon] = dimensions;
  for (const auto& [what, data, columns] : {std::tuple{"the next states", &given_.next, Index{0}},
                                            {"the Jacobian in x", &given_.A, n},
                                            {"the Jacobian in u", &given_.B, m}}) {
    std::vector shape{points.count, horizon, n};
    shape.insert(shape.end(), columns > 0 ? 1 : 0, columns);
    if (data->shape != shape ||
        std::ssize(data->values) != points.count * horizon * n * std::max<Index>(columns, 1)) {
      refuse("dynamics", std::string("expected ") + what + " of the shape " + describe(shape) + ", got " +
                             describe(data->shape));
    }
  }
}

batch::Vectors Evaluation::on(Device& device, const Data& data, Values& copy) const {
  const Index size = std::ssize(data.values);
  const Index stride = size / std::max<Index>(data.shape.front(), 1);
  if (lies_on_gpu(data) ? device_holding(data.values.data()) == device.name()
                        : device.memory() == Memory::host) {
    return {const_cast<double*>(data.values.data()), stride};
  }
  const Data flat{.values = data.values, .shape = {size}, .memory = data.memory};
  copy = read_field("dynamics", flat, {.rows = size}, options_).values;
  return {copy.on(device), stride};
}

}  // namespace proxflock::mpc
