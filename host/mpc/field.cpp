#include "host/mpc/field.hpp"

#include <span>
#include <stdexcept>

#include "host/cpu/backend.hpp"
#include "host/cpu/copy.hpp"
#include "host/mpc/buffer.hpp"
#include "host/solve/device_choice.hpp"

namespace proxflock::mpc {
namespace {

std::vector<Index> full_shape(const Item& item) {
  return item.kind == Item::Kind::vector ? std::vector{item.rows} : std::vector{item.rows, item.columns};
}

[[noreturn]] void refuse_shape(std::string_view name, const Data& data, const Item& item) {
  std::string expected = describe(full_shape(item));
  if (data.staged) {
    const std::string stages = item.stages == Item::kAnyStages ? "1 or more" : std::to_string(item.stages);
    expected = stages + " stages of " + expected;
  }
  refuse(name, "expected " + expected +
                   ", with one more leading axis if it varies by scenario; got the shape " +
                   describe(data.shape));
}

/// The axes of an array, told apart by its rank.
struct Axes {
  Index scenarios = kShared;
  Index stages = 1;
  std::span<const Index> item{};
};

void check_size(std::string_view name, const Data& data) {
  double entries = 1;  // A product of hostile lengths would overflow an integer.
  for (const Index length : data.shape) {
    entries *= length < 0 ? kNaN : static_cast<double>(length);
  }
  if (entries != static_cast<double>(data.constant ? 1 : data.values.size())) {
    refuse(name, "its " + std::to_string(data.values.size()) + " values do not fill the shape " +
                     describe(data.shape));
  }
}

Axes axes_of(std::string_view name, const Data& data, const Item& item) {
  check_size(name, data);
  if (data.staged && item.stages == Item::kUnstaged) {
    refuse(name, "it cannot vary by stage");
  }
  const std::vector<Index> full = full_shape(item);
  Axes axes{.item = data.shape};
  if (axes.item.size() > full.size() + (data.staged ? 1 : 0)) {
    axes.scenarios = axes.item.front();
    axes.item = axes.item.subspan(1);
  }
  if (data.staged) {
    if (axes.item.empty() || axes.item.front() < 1 ||
        (item.stages != Item::kAnyStages && axes.item.front() != item.stages)) {
      refuse_shape(name, data, item);
    }
    axes.stages = axes.item.front();
    axes.item = axes.item.subspan(1);
  }
  const bool shorthand = item.kind != Item::Kind::matrix &&
                         (axes.item.empty() || (axes.item.size() == 1 && axes.item.front() == item.rows));
  if (!shorthand && !std::ranges::equal(axes.item, full)) {
    refuse_shape(name, data, item);
  }
  return axes;
}

/// By listed entry, what batch::Differs finds in all scenarios. Only that comes to the host.
std::vector<double> find_others(Device& device, const Field& field, const std::vector<std::int32_t>& listed,
                                double usual) {
  constexpr Index kGroup = 16;
  const Index width = std::ssize(listed);
  const auto groups_of = [](Index count) { return std::max<Index>((count + kGroup - 1) / kGroup, 1); };
  const Indices entries = Indices::view_of(device, listed);
  Index count = field.varies() ? field.scenarios : 1;
  Table found(device, groups_of(count), width);
  device.run({groups_of(count), width,
              batch::Differs{found.vectors(), field.on(device), entries.data(), usual, kGroup, count},
              kGroup});
  for (count = groups_of(count); count > 1; count = groups_of(count)) {
    Table fewer(device, groups_of(count), width);
    device.run({groups_of(count), width,
                batch::Aggregate{.out = fewer.vectors(),
                                 .a = found.vectors(),
                                 .largest = true,
                                 .group_size = kGroup,
                                 .count = count}});
    found = std::move(fewer);
  }
  return found.download();
}

}  // namespace

void refuse(std::string_view name, const std::string& complaint) {
  throw std::invalid_argument(std::string(name) + ": " + complaint);
}

std::string describe(std::span<const Index> shape) {
  std::string text;
  for (const Index length : shape) {
    text += (text.empty() ? "" : ", ") + std::to_string(length);
  }
  return "(" + text + (shape.size() == 1 ? ",)" : ")");
}

void Scenarios::include(std::string_view name, Index count) {
  if (count == kShared) {
    return;
  }
  if (!batched()) {
    count_ = count;
    source_ = name;
  } else if (count != count_) {
    refuse(name, "expected " + std::to_string(count_) + " scenarios, as in " + source_ + ", got " +
                     std::to_string(count));
  }
}

Index check_shape(std::string_view name, const Data& data, const Item& item) {
  return data.given() ? axes_of(name, data, item).scenarios : kShared;
}

Field read_field(std::string_view name, const Data& data, const Item& item, const Options& options) {
  Field field{.size = item.rows * item.columns, .given = data.given()};
  if (!field.given) {
    field.values = std::vector(field.size, item.omitted);
    return field;
  }
  const Axes axes = axes_of(name, data, item);
  field.scenarios = axes.scenarios;
  field.stages = axes.stages;
  const Index items = (field.varies() ? field.scenarios : 1) * field.stages;
  const std::span<const double> values = data.constant ? std::span(&*data.constant, 1) : data.values;
  const std::shared_ptr<Device> device =
      lies_on_gpu(data) ? open_device_holding(values.data(), options) : make_cpu_device(options.threads);
  field.values = Values(*device, items * field.size);
  const batch::Vectors out{field.values.on(*device), field.size};
  const bool weight = item.kind == Item::Kind::weight;
  if (values.size() == field.values.size() && !weight && item.side == 0) {
    lies_on_gpu(data) ? device->copy_within(out.data, values.data(), values.size_bytes())
                      : copy_values(values, out.data, options.threads, Reading::soon);
  } else if (items > 0) {
    const batch::Vectors in{const_cast<double*>(values.data()), std::ssize(values) / items};
    device->run(
        {items, field.size,
         batch::Expand{out, in, item.columns, static_cast<int>(axes.item.size()), weight, item.side}});
  }
  return field;
}

StoredData store(const Field& field, const Item& item) {
  StoredData stored{{field.values.begin(), field.values.end()}, full_shape(item), field.stages > 1};
  stored.shape.insert(stored.shape.begin(), stored.staged ? 1 : 0, field.stages);
  stored.shape.insert(stored.shape.begin(), field.varies() ? 1 : 0, field.scenarios);
  return stored;
}

void find_used(Field& field, const Field& before, double unused, const Options& options) {
  const bool alike = before.given == field.given && before.varies() == field.varies() &&
                     std::ssize(before.used) == field.stages * field.size;
  field.used = alike ? before.used : std::vector<std::uint8_t>(field.stages * field.size);
  std::vector<std::int32_t> listed;
  for (std::int32_t k = 0; k < std::ssize(field.used); ++k) {
    if (field.used[k] != Field::kUsed) {
      listed.push_back(k);
    }
  }
  if (!listed.empty()) {
    const auto host = make_cpu_device(options.threads);
    const std::vector<double> found =
        find_others(field.values.is_on_host() ? *host : *field.values.gpu(), field, listed, unused);
    for (std::size_t k = 0; k < listed.size(); ++k) {
      field.used[listed[k]] = found[k] == 1 ? Field::kUsed : (found[k] != 0 ? Field::kSpoiled : 0);
    }
  }
}

}  // namespace proxflock::mpc
