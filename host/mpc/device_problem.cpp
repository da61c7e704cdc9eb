#include "host/mpc/device_problem.hpp"

#include <numeric>
#include <utility>

#include "host/mpc/score.hpp"

namespace proxflock::mpc {
namespace {

SparseMatrix to_columns(const Compressed& by_rows, Index columns) {
  SparseMatrix matrix{.rows = std::ssize(by_rows.starts) - 1, .columns = columns};
  matrix.column_starts.assign(columns + 1, 0);
  for (const std::int32_t column : by_rows.indices) {
    ++matrix.column_starts[column + 1];
  }
  std::partial_sum(matrix.column_starts.begin(), matrix.column_starts.end(), matrix.column_starts.begin());
  matrix.row_indices.resize(by_rows.indices.size());
  matrix.values.resize(by_rows.indices.size());
  std::vector<std::int32_t> next = matrix.column_starts;
  for (std::int32_t row = 0; row < matrix.rows; ++row) {
    for (Index k = by_rows.starts[row]; k < by_rows.starts[row + 1]; ++k) {
      const Index place = next[by_rows.indices[k]]++;
      matrix.row_indices[place] = row;
      matrix.values[place] = by_rows.values.values[k];
    }
  }
  return matrix;
}

/// The solver plans from shared values, so it gets those on the host.
Array array_of(const Field& field, const Table& table) {
  if (!field.given) {
    return {};
  }
  return field.varies() ? table.array() : shared(field.values);
}

Matrix matrix_of(const Compressed& matrix, Index rows, const Table& table) {
  return {.pattern = csc_pattern(rows, std::ssize(matrix.starts) - 1, matrix.starts, matrix.indices),
          .values = array_of(matrix.values, table)};
}

/// l and u are expanded by the same code, or else rounding would part the two sides of an equality.
bool bounds_vary(const Formulation& qp) {
  return qp.l.varies() || qp.u.varies() || qp.row_slope.values.varies();
}

}  // namespace

AffineVector::AffineVector(Device& device, const Field& base, const Compressed& slope, const Table& theta,
                           Index count, bool expanded)
    : device_(&device),
      base_(&base),
      slope_(&slope),
      theta_(theta.vectors()),
      count_(count),
      expanded_(expanded),
      device_base_(device, base),
      device_slope_(device, slope.values),
      row_starts_(Indices::view_of(device, slope.starts)),
      columns_(Indices::view_of(device, slope.indices)) {
  if (expanded) {
    values_ = Table(device, count, base.size);
  } else {
    by_columns_ = to_columns(slope, theta.width());
  }
}

void AffineVector::expand_into(batch::Vectors out) const {
  device_->run({count_, base_->size,
                batch::AffineMap{.out = out,
                                 .base = device_base_.vectors(),
                                 .in = theta_,
                                 .values = device_slope_.vectors(),
                                 .row_starts = row_starts_.data(),
                                 .columns = columns_.data()}});
}

Field AffineVector::download() const {
  const Table table(*device_, count_, base_->size);
  expand_into(table.vectors());
  return {.values = table.download(), .size = base_->size, .scenarios = count_, .given = true};
}

void AffineVector::refresh() const {
  if (expanded()) {
    expand_into(values_.vectors());
  }
}

Array AffineVector::array() const {
  return expanded() ? values_.array() : affine(base_->values, by_columns_.pattern(), by_columns_.values);
}

DeviceProblem::DeviceProblem(Device& device, std::shared_ptr<const Formulation> formulation, Index count)
    : device_(&device),
      formulation_(std::move(formulation)),
      count_(count),
      theta_(device, count, formulation_->parameters.width()),
      P_(device, formulation_->P.values),
      A_(device, formulation_->A.values),
      G_(device, formulation_->G.values),
      lb_(device, formulation_->lb),
      ub_(device, formulation_->ub),
      fall_(device, formulation_->fall),
      rise_(device, formulation_->rise),
      soft_linear_(device, formulation_->soft_linear),
      soft_quadratic_(device, formulation_->soft_quadratic),
      zero_(read_field("q", {}, {.rows = formulation_->layout.variables})),
      q_(device, zero_, formulation_->cost_slope, theta_, count, formulation_->cost_slope.values.varies()),
      l_(device, formulation_->l, formulation_->row_slope, theta_, count, bounds_vary(*formulation_)),
      u_(device, formulation_->u, formulation_->row_slope, theta_, count, bounds_vary(*formulation_)) {
  device.run({count, theta_.width(), fill(theta_.vectors(), 0)});
  if (const Formulation& qp = *formulation_; qp.h.given) {
    h_.emplace(device, qp.h, qp.cone_slope, theta_, count, qp.h.varies() || qp.cone_slope.values.varies());
  }
}

void DeviceProblem::set(const Slot& slot, const Field& field) const {
  if (slot.stages <= field.stages) {
    device_->run({count_, slot.width(), copy(parameters(slot), field.on(*device_))});
    return;
  }
  std::vector<std::int32_t> entries(slot.width());
  for (Index k = 0; k < slot.width(); ++k) {
    entries[k] = static_cast<std::int32_t>(field.entry_of_stages(k));
  }
  const Indices device_entries = Indices::view_of(*device_, entries);
  device_->run(
      {count_, slot.width(),
       batch::Gather{.out = parameters(slot), .in = field.on(*device_), .entries = device_entries.data()}});
}

void DeviceProblem::set(const Signals& signals) const {
  for (std::size_t k = 0; k < kSignals.size(); ++k) {
    const Field& field = signals.*kSignals.at(k).field;
    if (Field& held = signals_.*kSignals.at(k).field; field.given && !field.values.is(held.values)) {
      held = {};
      set(formulation_->parameters.*kSignalSlots.at(k), field);
      held = field;
    }
  }
}

const batch::ControlModel* DeviceProblem::model() const {
  if (model_.data() == nullptr) {
    const batch::ControlModel model = model_on(*device_, formulation_->system);
    model_ = Buffer<batch::ControlModel>::copy_of(*device_, {&model, 1});
  }
  return model_.data();
}

batch::Staged DeviceProblem::staged(const Slot& slot) const {
  const batch::Vectors values = parameters(slot);
  return {values.data, slot.size, slot.stages, values.stride, slot.stages > 0};
}

void DeviceProblem::keep_hard_bounds(batch::Vectors plan) const {
  const Slot& before = formulation_->parameters.u_prev;
  if (formulation_->fall.given) {
    device_->run({count_, before.size,
                  batch::Ramp{plan, parameters(before), fall_.vectors(), rise_.vectors(), lb_.vectors(),
                              ub_.vectors(), before.size, formulation_->layout.planned / before.size}});
  } else {
    device_->run({count_, before.size, batch::Clip{plan, plan, lb_.vectors(), ub_.vectors()}});
  }
}

Batch DeviceProblem::arrays(const Formulation* known) const {
  const Formulation& qp = *formulation_;
  const Formulation& before = known != nullptr ? *known : qp;
  const auto lacks = [&](const Field& now, const Field& then) {
    // A shared array that is given again costs the solver a survey or a factorisation.
    return known == nullptr ||
           !(now.varies() ? now.values.is(then.values) : std::ranges::equal(now.values, then.values));
  };
  const auto plain = [&](Field Formulation::* field, const Table& table) {
    return lacks(qp.*field, before.*field) ? array_of(qp.*field, table) : Array{};
  };
  Batch batch{.lb = plain(&Formulation::lb, lb_), .ub = plain(&Formulation::ub, ub_)};
  const auto affine = [&](const AffineVector& vector, bool lacked) {
    vector.refresh();
    batch.theta = vector.expanded() ? batch.theta : theta_.array();
    return vector.expanded() || lacked ? vector.array() : Array{};
  };
  if (lacks(qp.P.values, before.P.values)) {
    batch.P = matrix_of(qp.P, qp.layout.variables, P_);
    batch.P.values = qp.rounded(batch.P.values);
  }
  batch.q = affine(q_, lacks(qp.cost_slope.values, before.cost_slope.values));
  if (qp.layout.row_count() > 0) {
    batch.A = lacks(qp.A.values, before.A.values) ? matrix_of(qp.A, qp.layout.row_count(), A_) : Matrix{};
    const bool slopes = lacks(qp.row_slope.values, before.row_slope.values);
    batch.l = affine(l_, slopes || lacks(qp.l, before.l));
    batch.u = affine(u_, slopes || lacks(qp.u, before.u));
    batch.soft_linear = plain(&Formulation::soft_linear, soft_linear_);
    batch.soft_quadratic = plain(&Formulation::soft_quadratic, soft_quadratic_);
  }
  if (h_) {
    batch.G =
        lacks(qp.G.values, before.G.values) ? matrix_of(qp.G, qp.layout.cone_row_count(), G_) : Matrix{};
    batch.h = affine(*h_, lacks(qp.cone_slope.values, before.cone_slope.values) || lacks(qp.h, before.h));
    batch.cones = qp.layout.cones;
  }
  return batch;
}

}  // namespace proxflock::mpc
