#include "host/mpc/forecaster.hpp"

#include "host/mpc/score.hpp"

namespace proxflock::mpc {

Forecaster::Forecaster(const System& system, const Loop& loop)
    : loop_(&loop),
      sparse_(loop.problem().formulation().layout.form == Form::sparse),
      zeros_(loop.device(), 1, std::max(system.states, system.inputs)),
      states_(loop.device(), loop.shape().count, (system.horizon + 1) * system.states) {
  Device& device = loop.device();
  const batch::ControlModel model =
      model_of(system, [&](const Field& field) { return fields_.emplace_back(device, field).data(); });
  model_ = Buffer<batch::ControlModel>::copy_of(device, {&model, 1});
  device.run({1, zeros_.width(), fill(zeros_.vectors(), 0)});
}

void Forecaster::run() const {
  const DeviceProblem& problem = loop_->problem();
  const Parameters& theta = problem.formulation().parameters;
  const auto in_theta = [&](const Slot& slot) {
    const batch::Vectors values = problem.parameters(slot);
    return slot.stages > 0 ? batch::Staged{values.data, slot.size, slot.stages, values.stride}
                           : batch::Staged{.data = zeros_.data(), .stages = 1};
  };
  const Answers& answers = loop_->answers();
  loop_->device().run({loop_->shape().count, 1,
                       batch::Forecast{.model = model_.data(),
                                       .x0 = in_theta(theta.state),
                                       .u_prev = in_theta(theta.u_prev),
                                       .c = in_theta(theta.c),
                                       .x_ref = in_theta(theta.x_ref),
                                       .u_ref = in_theta(theta.u_ref),
                                       .inputs = loop_->plan().data(),
                                       .variables = sparse_ ? answers.x.data() : nullptr,
                                       .status = reinterpret_cast<const std::int8_t*>(answers.status.data()),
                                       .states = states_.data(),
                                       .cost = answers.objective.data(),
                                       .primal_residual = answers.primal_residual.data()}});
}

}  // namespace proxflock::mpc
