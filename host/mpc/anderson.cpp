#include "host/mpc/anderson.hpp"

#include <Eigen/Cholesky>

namespace proxflock::mpc {
namespace {

/// Ten differences. That takes 2 to 6 times fewer rounds than the plain iteration.
constexpr Index kSlots = 11;
/// Added to the Gram matrix, relative to its diagonal, to bound the weights where residuals are dependent.
constexpr double kRegularisation = 1e-10;

}  // namespace

Anderson::Anderson(Device& device, const Groups& all, Index count, Index width)
    : device_(device),
      all_(all),
      count_(count),
      width_(width),
      residuals_(device, count, kSlots * width),
      images_(device, count, kSlots * width),
      products_(device, kSlots + 1, width),
      gram_(kSlots * kSlots) {}

std::vector<double> Anderson::products_with(batch::Vectors g, batch::Vectors weighted, Index used) const {
  for (Index k = 0; k <= used; ++k) {
    all_.mean(slot(products_, k), width_, weighted, k < used ? slot(residuals_, k) : g);
  }
  std::vector<double> terms((used + 1) * width_);
  products_.download(terms);
  std::vector<double> products(used + 1);
  for (Index k = 0; k < std::ssize(terms); ++k) {
    products[k / width_] += terms[k];
  }
  return products;
}

std::vector<double> Anderson::mixture(Index used) const {
  Eigen::MatrixXd gram =
      Eigen::Map<const Eigen::MatrixXd>(gram_.data(), kSlots, kSlots).topLeftCorner(used, used);
  gram.diagonal() *= 1 + kRegularisation;
  const Eigen::VectorXd solution = gram.ldlt().solve(Eigen::VectorXd::Ones(used));
  const Eigen::VectorXd weights = solution / solution.sum();
  if (!weights.allFinite()) {
    std::vector<double> newest(used);
    newest[(stored_ - 1) % kSlots] = 1;
    return newest;
  }
  return {weights.data(), weights.data() + used};
}

void Anderson::advance(batch::Vectors v, batch::Vectors g, batch::Vectors weighted) {
  const std::vector<double> products = products_with(g, weighted, std::min(stored_, kSlots));
  if (const Index last = (stored_ - 1) % kSlots;
      stored_ > 1 && products.back() > gram_[last * (kSlots + 1)]) {
    // The last extrapolation crossed a change of the active set, and is taken back.
    device_.run({count_, width_, copy(v, slot(images_, last))});
    restart();
    return;
  }
  const Index newest = stored_++ % kSlots;
  const Index used = std::min(stored_, kSlots);
  for (Index k = 0; k < used; ++k) {
    gram_[(k * kSlots) + newest] = gram_[(newest * kSlots) + k] = k == newest ? products.back() : products[k];
  }
  device_.run({count_, width_, copy(slot(residuals_, newest), g)});
  device_.run(
      {count_, width_, batch::Combine{.out = slot(images_, newest), .alpha = 1, .a = v, .beta = 1, .b = g}});
  const std::vector<double> weights = mixture(used);
  for (Index k = 0; k < used; ++k) {
    device_.run({count_, width_,
                 batch::Combine{.out = v,
                                .alpha = weights[k],
                                .a = slot(images_, k),
                                .beta = 1,
                                .b = k > 0 ? v : batch::Vectors{}}});
  }
}

}  // namespace proxflock::mpc
