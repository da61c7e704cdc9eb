#include "host/solve/sample.hpp"

#include <algorithm>
#include <cstdint>
#include <memory>

#include "host/batch/arrays.hpp"
#include "host/solve/device_choice.hpp"

namespace proxflock {
namespace {

std::vector<double> download(const double* data, Index length, std::span<const Index> instances,
                             const Options& options) {
  const Index count = std::ssize(instances);
  std::vector<double> values(count * length);
  const std::size_t bytes = values.size() * sizeof(double);
  const auto device = open_device_holding(data, options);
  if (instances.back() - instances.front() < count) {
    device->copy_out(values.data(), data + (instances.front() * length), bytes);
    return values;
  }
  const std::vector<std::int32_t> indices(instances.begin(), instances.end());
  const auto release = [&](void* pointer) { device->release(pointer); };
  const std::unique_ptr<void, decltype(release)> room(
      device->allocate(bytes + (count * sizeof(std::int32_t))), release);
  auto* gathered = static_cast<double*>(room.get());
  auto* table = reinterpret_cast<std::int32_t*>(gathered + values.size());
  device->copy_in(table, indices.data(), count * sizeof(std::int32_t));
  device->run(
      {count, length,
       batch::Gather{
           .out = {gathered, length}, .in = {const_cast<double*>(data), length}, .instances = table}});
  device->copy_out(values.data(), gathered, bytes);
  return values;
}

}  // namespace

Sample::Rows::Rows(const Array& array, Index length, std::span<const Index> instances,
                   const Options& options) {
  if (!array.given || array.constant || length == 0 || instances.empty()) {
    return;
  }
  const Index stride = array.count == kShared ? 0 : length;
  if (array.memory == Memory::device) {
    constexpr Index kFirst[] = {0};
    copy = download(array.data, length, stride == 0 ? kFirst : instances, options);
  }
  for (const Index instance : instances) {
    rows.push_back(copy.empty() ? array.data + (instance * stride)
                                : copy.data() + (std::ssize(rows) * stride));
  }
}

Sample::Sample(const Array& array, const Array& theta, Index length, double absent,
               std::span<const Index> instances, const Options& options)
    : array_(array),
      stored_(array, length, instances, options),
      theta_(theta, array.slope ? theta.length : 0, instances, options),
      fill_(stored_.rows.empty() ? length : 0, array.constant.value_or(absent)),
      length_(length) {}

std::span<const double> Sample::operator[](Index k) {
  const std::span<const double> base(stored_.rows.empty() ? fill_.data() : stored_.rows[k], length_);
  if (theta_.rows.empty()) {
    return base;
  }
  expanded_.assign(base.begin(), base.end());
  for_entries(array_.slope->pattern,
              [&](int i, int j, int e) { expanded_[i] += array_.slope->values[e] * theta_.rows[k][j]; });
  return expanded_;
}

}  // namespace proxflock
