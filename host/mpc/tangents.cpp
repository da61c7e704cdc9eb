#include "host/mpc/tangents.hpp"

#include <algorithm>

#include "host/cpu/backend.hpp"
#include "host/mpc/cones.hpp"
#include "host/mpc/score.hpp"

namespace proxflock::mpc {

Tangents::Tangents(const Formulation& qp, const Step& step) : qp_(qp), count_(step.result.shape.count) {
  for (const Index size : qp.layout.cones) {
    heads_.insert(heads_.end(), size, std::ssize(heads_));
  }
  const batch::ControlModel model = model_on(*make_cpu_device(1), qp.system);
  std::vector<double> point(heads_.size());
  for (Index s = 0; s < count_; ++s) {
    std::ranges::transform(qp.layout.cone_rows, point.begin(), [&](const Row& row) {
      const Index k = row.stage;
      return model.cone_at(s, k, row.entry,
                           &step.prediction.states[((s * (model.horizon + 1)) + k + 1) * model.states],
                           &step.prediction.inputs[((s * model.horizon) + k) * model.inputs]);
    });
    Index head = 0;
    for (const Index size : qp.layout.cones) {
      add_cone(std::span(point).subspan(head, size), step.result.w_of(s).subspan(head, size));
      head += size;
    }
  }
}

void Tangents::add_cone(std::span<const double> s, std::span<const double> w) {
  const double force = -w[0];
  const double radius = tail_norm(s);
  const bool held = force > std::max(s[0] - radius, 0.0);
  const bool curved = held && radius > 0 && force - tail_norm(w) <= s[0];
  for (std::size_t i = 0; i < s.size(); ++i) {
    axes_.push_back(curved && i > 0 ? s[i] / radius : 0);
    stiffness_.push_back(curved && i > 0 ? force / radius : (held ? kInfinity : 0));
  }
}

template <class Visit>
void Tangents::for_column(Index scenario, Index i, const Visit& visit) const {
  const double* n = &axes_[scenario * heads_.size()];
  visit(i, 1.0);
  if (heads_[i] != i) {
    visit(heads_[i], -n[i]);
  }
  for (Index row = i + 1; row < std::ssize(heads_) && heads_[row] == i; ++row) {
    visit(row, -n[row]);
  }
}

Matrix Tangents::below_A() {
  const Index first = qp_.layout.row_count();
  const Compressed& A = qp_.A;
  const Compressed& G = qp_.G;
  starts_.assign(1, 0);
  indices_.clear();
  values_.clear();
  for (Index s = 0; s < count_; ++s) {
    const auto add = [&](Index row, double value) {  // The solver sums the entries that coincide.
      values_.push_back(value);
      if (s == 0) {
        indices_.push_back(static_cast<std::int32_t>(row));
      }
    };
    for (Index j = 0; j < qp_.layout.variables; ++j) {
      for (Index k = A.starts[j]; k < A.starts[j + 1]; ++k) {
        add(A.indices[k], A.values.at(s, 0)[k]);
      }
      for (Index k = G.starts[j]; k < G.starts[j + 1]; ++k) {
        for_column(s, G.indices[k], [&](Index row, double t) { add(first + row, t * G.values.at(s, 0)[k]); });
      }
      if (s == 0) {
        starts_.push_back(static_cast<std::int32_t>(indices_.size()));
      }
    }
  }
  return batched(csc_pattern(first + std::ssize(heads_), qp_.layout.variables, starts_, indices_), values_,
                 count_);
}

std::vector<double> Tangents::multipliers(Index scenario, std::span<const double> y) const {
  std::vector<double> w(y.size());
  for (Index i = 0; i < std::ssize(w); ++i) {
    for_column(scenario, i, [&](Index row, double t) { w[i] += t * y[row]; });
  }
  return w;
}

}  // namespace proxflock::mpc
