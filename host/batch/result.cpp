#include "proxflock/result.hpp"

#include <algorithm>
#include <cstddef>
#include <stdexcept>
#include <string>

#include "host/batch/arrays.hpp"
#include "host/support/memory_limit.hpp"

namespace proxflock {
namespace {

std::size_t checked(const Shape& shape, Index instance) {
  if (instance < 0 || instance >= shape.count) {
    throw std::out_of_range("instance: expected 0 to " + std::to_string(shape.count - 1) + ", got " +
                            std::to_string(instance));
  }
  return static_cast<std::size_t>(instance);
}

std::span<const double> row(const std::vector<double>& values, std::size_t instance, Index length) {
  const auto size = static_cast<std::size_t>(length);
  return std::span(values).subspan(instance * size, size);
}

}  // namespace

Result::Result(const Shape& shape) : shape(shape) {
  const auto count = static_cast<std::size_t>(shape.count);
  require_memory(static_cast<double>(count) *
                     static_cast<double>(2 * shape.variables + shape.rows + shape.cone_rows + 5) *
                     sizeof(double),
                 "the results");
  for_each_answer(
      shape, [&](auto /*name*/, Index length, auto& values) { values.resize(count * length); }, *this);
}

bool Result::ok(Index instance) const { return status[checked(shape, instance)] == Status::solved; }

bool Result::all_ok() const {
  return std::all_of(status.begin(), status.end(), [](Status one) { return one == Status::solved; });
}

std::span<const double> Result::x_of(Index instance) const {
  return row(x, checked(shape, instance), shape.variables);
}

std::span<const double> Result::y_of(Index instance) const {
  return row(y, checked(shape, instance), shape.rows);
}

std::span<const double> Result::z_of(Index instance) const {
  return row(z, checked(shape, instance), shape.variables);
}

std::span<const double> Result::w_of(Index instance) const {
  return row(w, checked(shape, instance), shape.cone_rows);
}

std::span<const double> Result::ray(Index instance) const {
  const Status found = status[checked(shape, instance)];
  if (found != Status::unbounded) {
    throw std::invalid_argument("ray: instance " + std::to_string(instance) + " is " +
                                std::string(to_string(found)) + ", not unbounded");
  }
  return z_of(instance);
}

ResultView Result::view() {
  ResultView all;
  for_each_answer(
      shape, [](auto /*name*/, Index /*length*/, auto& to, auto& from) { to = from; }, all, *this);
  return all;
}

void copy_instances(const Result& from, Index first, const ResultView& to) {
  const auto copy = [&](auto /*name*/, Index length, const auto& source, auto target) {
    std::copy_n(source.begin() + (first * length), target.size(), target.begin());
  };
  for_each_answer(from.shape, copy, from, to);
}

Start Result::start() const {
  const auto view = [&](const std::vector<double>& values) {
    return shape.batched ? batched(values, shape.count) : shared(values);
  };
  return {view(x), view(y), view(z), status, view(w)};
}

Array batched(std::span<const double> values, Index count, Memory memory) {
  const auto size = static_cast<Index>(values.size());
  if (count < 0 || (count == 0 ? size != 0 : size % count != 0)) {
    throw std::invalid_argument("batched: " + std::to_string(size) + " values do not divide into " +
                                std::to_string(count) + " instances");
  }
  return {.data = values.data(),
          .length = count == 0 ? 0 : size / count,
          .count = count,
          .memory = memory,
          .given = true};
}

}  // namespace proxflock
