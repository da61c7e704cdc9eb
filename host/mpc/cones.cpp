#include "host/mpc/cones.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <string>

namespace proxflock::mpc {
namespace {

/// Of one stage. Far above any use, and low enough that no product of dimensions overflows.
constexpr Index kMostConeRows = 1'000'000;

/// `axis` counts from 1 at the last. An array without it is left to `read_field`.
void check_rows(const std::string& name, const Data& data, std::size_t axis, std::span<const Index> sizes) {
  const Index rows = std::reduce(sizes.begin(), sizes.end());
  if (data.shape.size() < axis + (data.staged ? 1 : 0)) {
    return;
  }
  if (const Index found = data.shape[data.shape.size() - axis]; found != rows) {
    refuse(kConeSizes, describe(sizes) + " sum to " + std::to_string(rows) + ", but " + name + " has " +
                           std::to_string(found) + (axis == 1 ? " entries" : " rows"));
  }
}

/// Whether some scenario has an entry in the rows from `head` to `end`.
bool has_entries(const Field& field, Index stage, Index head, Index end, Index columns) {
  for (Index k = head * columns; k < end * columns; ++k) {
    if (field.is_used(stage, k)) {
      return true;
    }
  }
  return false;
}

/// Whether h is known to lie in the cone. One that varies by scenario does not come to the host for this.
bool lies_inside(const Field& h, Index stage, Index head, Index end) {
  if (h.varies()) {
    return !has_entries(h, stage, head, end, 1);
  }
  const double* own = h.at(0, stage);
  return std::isfinite(own[head]) && tail_norm({own + head, own + end}) <= own[head];
}

}  // namespace

double tail_norm(std::span<const double> v) {
  return std::sqrt(std::inner_product(v.begin() + 1, v.end(), v.begin() + 1, 0.0));
}

std::vector<std::int32_t> read_cone_sizes(const Data& sizes) {
  const auto is_whole = [](double size) {
    return size == std::floor(size) && std::abs(size) <= std::numeric_limits<std::int32_t>::max();
  };
  if (!sizes.given() || sizes.staged || sizes.shape.size() > 1 || lies_on_gpu(sizes) ||
      !std::ranges::all_of(sizes.values, is_whole)) {
    refuse(kConeSizes, "expected a list of whole numbers, the size of each cone");
  }
  return {sizes.values.begin(), sizes.values.end()};
}

void replace_cones(const Cones& cones, System& system) {
  const std::vector<Index> sizes(cones.sizes.begin(), cones.sizes.end());
  if (std::ranges::any_of(sizes, [](Index size) { return size < 1; }) ||
      std::reduce(sizes.begin(), sizes.end()) > kMostConeRows) {
    refuse(kConeSizes, "expected each to be at least 1, and their sum at most " +
                           std::to_string(kMostConeRows) + ", got " + describe(sizes));
  }
  check_rows("cones.C", cones.C, 2, sizes);
  check_rows("cones.D", cones.D, 2, sizes);
  check_rows("cones.h", cones.h, 1, sizes);
  const bool same = std::ranges::equal(cones.sizes, system.cone_sizes);
  const bool has_matrix = cones.C.given() || cones.D.given();
  if (!has_matrix && !same && !sizes.empty()) {
    refuse("cones", "those of the sizes " + describe(sizes) + " need C or D, the matrices of C x + D u + h");
  }
  const auto drop_unless = [&](bool stays, Field& field) {
    if (!same || !stays) {
      field = {};
    }
  };
  // An array that is given again keeps its pattern.
  drop_unless(cones.C.given() || !has_matrix, system.cone_C);
  drop_unless(cones.D.given() || !has_matrix, system.cone_D);
  drop_unless(cones.h.given(), system.cone_h);
  if (!same) {
    system.cone_sizes = std::vector<double>(cones.sizes.begin(), cones.sizes.end());
  }
}

std::vector<ConeRole> cone_roles(const System& system) {
  std::vector<ConeRole> roles;
  for (Index stage = 0; stage < system.horizon; ++stage) {
    Index head = 0;
    for (const double size : system.cone_sizes) {
      const Index end = head + static_cast<Index>(size);
      ConeRole role = ConeRole::firm;
      if (has_entries(system.cone_C, stage, head, end, system.states)) {
        role = ConeRole::yielding;
      } else if (!has_entries(system.cone_D, stage, head, end, system.inputs) &&
                 lies_inside(system.cone_h, stage, head, end)) {
        role = ConeRole::absent;
      }
      roles.insert(roles.end(), end - head, role);
      head = end;
    }
  }
  return roles;
}

}  // namespace proxflock::mpc
