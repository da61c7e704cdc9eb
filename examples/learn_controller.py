"""Learns a controller's weights, model, bounds and reference from an expert, through the closed loop."""

import numpy as np
import torch

import proxflock as pf

# The temperatures of two rooms, with a heat pump in the first. We see how the expert runs it from each start.
A, B = np.array([[0.8, 0.15], [0.2, 0.75]]), np.array([[0.4], [0.05]])
expert = pf.mpc.Controller(A, B, Q=[2, 0.5], R=0.3, horizon=4, u_min=-1.5, u_max=1, x_ref=0.5)
shown = expert.simulate(2 * np.random.default_rng(0).normal(size=(64, 2)), steps=6)
states, inputs = torch.tensor(shown.x).unbind(1), torch.tensor(shown.u).unbind(1)

# The study.
guess = {"A": np.eye(2), "B": [[0.2], [0.2]], "Q": [1, 1], "u_min": -1, "u_max": 0.7, "x_ref": 0}
mpc = pf.mpc.Controller(**guess, R=0.3, horizon=4)  # R fixes the scale of the cost.
learnt = {name: torch.tensor(array, dtype=torch.float64, requires_grad=True) for name, array in guess.items()}
optimiser = torch.optim.LBFGS(learnt.values(), max_iter=100, line_search_fn="strong_wolfe")


def loss() -> torch.Tensor:
    optimiser.zero_grad()
    x, start, total = states[0], None, torch.zeros(())
    for u, after in zip(inputs, states[1:], strict=True):
        step = pf.torch.step(mpc, x, start, **learnt)
        x, start = step.states[:, 1], step.start
        total = total + (step.u - u).square().mean() + (x - after).square().mean()
    total.backward()
    return total.detach()


print(f"The loss falls from {optimiser.step(loss):.1e} to {loss():.1e}.")
for name, array in learnt.items():
    print(name, array.detach().numpy().round(3).tolist())
