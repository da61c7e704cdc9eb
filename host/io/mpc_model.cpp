#include "host/io/mpc_model.hpp"

#include "host/mpc/system.hpp"

namespace proxflock::io {

mpc::Data MpcModel::data(std::string_view key) const {
  const auto found = arrays.find(key);
  return found == arrays.end() ? mpc::Data{} : found->second.view();
}

mpc::Model MpcModel::model() const {
  return mpc::model_of(horizon, [&](std::string_view key) { return data(key); });
}

mpc::Simulation MpcModel::simulation() const {
  return {.steps = steps.value_or(1),
          .disturbance = data("disturbance"),
          .plant = {.A = data("plant.A"), .B = data("plant.B"), .c = data("plant.c")},
          .u_prev = data("u_prev"),
          .x_ref = data("track.x_ref"),
          .u_ref = data("track.u_ref")};
}

mpc::Robust MpcModel::robust() const {
  return {.probabilities = data("probabilities"),
          .tree = data("tree"),
          .changes = {.u_prev = data("u_prev")},
          .risk = risk};
}

}  // namespace proxflock::io
