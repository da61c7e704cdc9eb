// Parks 1,000 carts from different distances, under limits on their force and speed.
#include <algorithm>
#include <cmath>
#include <exception>
#include <iostream>
#include <limits>
#include <proxflock/mpc.hpp>
#include <vector>

namespace {

namespace mpc = proxflock::mpc;
using proxflock::Index;

bool park() {
  constexpr Index kCarts = 1000;
  constexpr Index kSteps = 100;
  constexpr double kNoBound = std::numeric_limits<double>::infinity();
  const std::vector<double> A{1, 0.2, 0, 1};
  const std::vector<double> B{0.02, 0.2};
  const std::vector<double> x_max{kNoBound, 1};
  std::vector<double> x0(2 * kCarts);
  for (Index cart = 0; cart < kCarts; ++cart) {
    x0[2 * cart] = -0.005 * static_cast<double>(cart);
  }

  mpc::Controller controller({.A = mpc::array(A, {2, 2}),
                              .B = mpc::array(B, {2, 1}),
                              .Q = mpc::scalar(1),
                              .R = mpc::scalar(0.1),
                              .horizon = 15,
                              .u_min = mpc::scalar(-1),
                              .u_max = mpc::scalar(1),
                              .x_max = mpc::array(x_max, {2})});
  const mpc::Run run = controller.simulate(mpc::array(x0, {kCarts, 2}), {.steps = kSteps});

  double farthest = 0;
  for (Index cart = 0; cart < kCarts; ++cart) {
    farthest = std::max(farthest, std::abs(run.x[2 * ((cart * (kSteps + 1)) + kSteps)]));
  }
  const Index solved = std::ranges::count(run.status, proxflock::Status::solved);
  std::cout << solved << " of " << run.status.size() << " QPs solved; every cart ends within " << farthest
            << " m\n";
  return solved == kCarts * kSteps && farthest < 1e-3;
}

}  // namespace

int main() {
  try {
    return park() ? 0 : 1;
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 2;
  }
}
