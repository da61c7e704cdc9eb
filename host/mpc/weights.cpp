#include "host/mpc/weights.hpp"

#include <Eigen/Cholesky>
#include <stdexcept>

#include "kernels/core/precision.hpp"

namespace proxflock::mpc {

std::optional<std::string> check_weight(std::string_view name, const Data& given, const Field& symmetric,
                                        Index order) {
  if (given.values.size() != symmetric.values.size() || lies_on_gpu(given)) {
    return std::nullopt;  // Scalars, diagonals, and what is not to come to the host.
  }
  using View = Eigen::Map<const Eigen::MatrixXd>;
  const std::string advice = "A weight for each scenario needs the shape (scenarios, " +
                             std::to_string(order) + ", " + std::to_string(order) +
                             "), even where it is diagonal";
  std::optional<std::string> warning;
  for (std::size_t first = 0; first < given.values.size(); first += symmetric.size) {
    const View W(&given.values[first], order, order);
    const View S(symmetric.values.data() + first, order, order);
    const Eigen::VectorXd roots = S.diagonal().cwiseAbs().cwiseSqrt();
    const Eigen::ArrayXXd size = (roots * roots.transpose()).cwiseMax(S.cwiseAbs());
    if (!S.allFinite() ||
        (2 * (W - S).array().abs() <= kernels::allowed_asymmetry(given.precision) * size).all()) {
      continue;
    }
    Eigen::MatrixXd padded = S;
    padded.diagonal().array() +=
        (kernels::allowed_indefiniteness(given.precision) * size.matrix().diagonal().array()) +
        (kernels::cost_noise(given.precision) * size.maxCoeff()) + 1e-300;
    if (padded.llt().info() != Eigen::Success) {
      throw std::invalid_argument(std::string(name) +
                                  ": it is not symmetric, and its symmetric part is indefinite. " + advice);
    }
    warning = std::string(name) + ": it is not symmetric, so its symmetric part is used. " + advice;
  }
  return warning;
}

std::vector<double> weight_root(std::string_view name, const double* weight, Index order, double precision) {
  const Eigen::Map<const Eigen::MatrixXd> W(weight, order, order);
  if (!W.allFinite()) {
    return std::vector(order, kNaN);
  }
  // Cholesky's method, which pivots on the largest share of a diagonal entry that is left, whatever its
  // units.
  const double noise = kernels::cost_noise(precision);
  const Eigen::ArrayXd scales = W.diagonal().array().abs() + (noise * W.cwiseAbs().maxCoeff()) + 1e-300;
  Eigen::MatrixXd rest = W;
  std::vector<double> rows;
  for (Index pivot = 0;
       (rest.diagonal().array() / scales).maxCoeff(&pivot) > noise * static_cast<double>(order);) {
    const Eigen::VectorXd row = rest.col(pivot) / std::sqrt(rest(pivot, pivot));
    rest -= row * row.transpose();
    rest.row(pivot).setZero();
    rest.col(pivot).setZero();
    rows.insert(rows.end(), row.begin(), row.end());
  }
  const Eigen::VectorXd roots = scales.sqrt();
  const Eigen::ArrayXXd allowed =
      (kernels::allowed_indefiniteness(precision) * (roots * roots.transpose()).array()) +
      (noise * W.cwiseAbs().maxCoeff());
  if ((rest.array().abs() > allowed).any()) {
    refuse(name, "CVaR and the worst case need a positive semidefinite weight");
  }
  return rows;
}

}  // namespace proxflock::mpc
