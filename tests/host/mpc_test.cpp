// The controllers from C++, on x' = x + u, whose answers have closed forms.
#include <gtest/gtest.h>

#include <cmath>
#include <stdexcept>
#include <vector>

#include "proxflock/proxflock.hpp"

namespace proxflock::mpc {
namespace {

constexpr std::array kOne{1.0};
constexpr std::array kStates{4.0, 0.5};

/// The best first input is -0.6 x, within its bound.
Model integrator() {
  return {.A = array(kOne, {1, 1}),
          .B = array(kOne, {1, 1}),
          .Q = scalar(1),
          .R = scalar(1),
          .horizon = 2,
          .u_min = scalar(-1)};
}

TEST(Controller, UpdatesAndGivesItsGain) {
  Controller controller(integrator());
  const Step step = controller.step(array(kStates, {2, 1}));
  EXPECT_NEAR(step.u[1], -0.3, 1e-8);
  const std::vector<double> gain = controller.gain(step);
  EXPECT_NEAR(gain[0], 0, 1e-8);
  EXPECT_NEAR(gain[1], -0.6, 1e-8);
  const Prediction next = shifted(step.prediction, controller.dimensions());
  EXPECT_NEAR(next.states[2], 0.2, 1e-8);
  EXPECT_NEAR(next.inputs[2], -0.1, 1e-8);
  EXPECT_EQ(next.inputs[3], next.inputs[2]);

  EXPECT_THROW(controller.update({.horizon = 3, .u_min = scalar(0)}), std::invalid_argument);
  controller.update({.u_min = scalar(-9)});
  EXPECT_NEAR(controller.step(array(kStates, {2, 1})).u[0], -2.4, 1e-8);
}

TEST(Controller, KeepsItsInputsInACone) {
  const std::vector D{0.0, 1.0};
  std::vector h{0.7, 0.0};
  Model model = integrator();
  model.cones = Cones{.sizes = {2}, .D = array(D, {2, 1}), .h = array(h, {2})};
  Controller controller(model);
  const Step step = controller.step(array(kStates, {2, 1}));
  EXPECT_NEAR(step.u[0], -0.7, 1e-6);
  EXPECT_NEAR(step.u[1], -0.3, 1e-6);
  EXPECT_EQ(step.result.w_of(0).size(), 4);
  h[0] = 0.2;
  model.cones->D = {};
  controller.update({.cones = model.cones});
  EXPECT_NEAR(Controller(controller).step(array(kStates, {2, 1})).u[1], -0.2, 1e-6);
  controller.update({.cones = Cones{}});
  EXPECT_NEAR(controller.step(array(kStates, {2, 1})).u[0], -1, 1e-6);
}

TEST(Controller, CopiesItsMemory) {
  Controller controller(integrator());
  (void)controller.step(array(kStates, {2, 1}));
  Controller twin = controller;
  controller.reset_indices(std::vector<Index>{-1});
  const std::vector<double> lost(2, NAN);
  EXPECT_NEAR(twin.step(array(lost, {2, 1})).u[1], -0.1, 1e-8);
  const Step step = controller.step(array(lost, {2, 1}));
  EXPECT_NEAR(step.u[0], -1, 1e-8);
  EXPECT_EQ(step.u[1], 0);
  StoredArrays saved = controller.save();
  saved.erase("forms");
  EXPECT_THROW((void)Controller::restore(saved), std::invalid_argument);
}

TEST(Controller, GuardsAgainstTheWorstPrice) {
  const std::vector prices{-3.0, 1.0};
  Model model = integrator();
  model.Q = model.R = scalar(0);
  model.horizon = 1;
  model.u_max = scalar(1);
  model.u_cost = array(prices, {2, 1});
  Controller controller(model);
  EXPECT_NEAR(controller.robust_step(scalar(0)).u[0], 1, 1e-7);
  EXPECT_NEAR(controller.robust_step(scalar(0), {.risk = kWorstCase}).u[0], 0, 1e-7);
  EXPECT_NEAR(controller.robust_step(scalar(0), {.risk = cvar(0.5, 0.25)}).cost, -0.5, 1e-7);
}

TEST(NonlinearController, ConvergesAndSimulates) {
  std::vector<double> next;
  std::vector<double> A;
  std::vector<double> B;
  const Dynamics dynamics = [&](const Points& at) {  // x' = x + sinh(u)
    next.clear();
    B.clear();
    for (std::size_t k = 0; k < at.x.size(); ++k) {
      next.push_back(at.x[k] + std::sinh(at.u[k]));
      B.push_back(std::cosh(at.u[k]));
    }
    A.assign(B.size(), 1);
    return Linearisation{array(next, {at.count, 1, 1}), array(A, {at.count, 1, 1, 1}),
                         array(B, {at.count, 1, 1, 1})};
  };
  NonlinearController controller(dynamics, {.Q = scalar(1), .R = scalar(0), .horizon = 1},
                                 {.states = 1, .inputs = 1, .iterations = 30});
  const NonlinearStep step = controller.step(array(kStates, {2, 1}));
  const mpc::Run run = NonlinearController(controller).simulate(array(kStates, {2, 1}), {.steps = 1});
  for (std::size_t s = 0; s < kStates.size(); ++s) {
    EXPECT_NEAR(step.u[s], -std::asinh(kStates.at(s)), 1e-7);
    EXPECT_LT(step.defect[s], Options().eps_abs);
    EXPECT_NEAR(run.x[(2 * s) + 1], 0, 1e-7);
  }
}

TEST(Solver, CopiesItsPreviousAnswers) {
  const std::vector q{-2.0};
  Solver solver({.P = shared(dense_pattern(1, 1), kOne), .q = shared(q), .ub = constant(1)});
  (void)solver.solve();
  Solver twin = solver;
  solver.update({.ub = constant(0)});
  EXPECT_NEAR(twin.previous_answers().z[0], 1, 1e-8);
  EXPECT_NEAR(twin.solve(previous).x[0], 1, 1e-8);
  EXPECT_THROW(twin.set_previous_answers(Result({.count = 2, .variables = 1})), std::invalid_argument);
}

}  // namespace
}  // namespace proxflock::mpc
