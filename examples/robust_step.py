"""A robust MPC step: one braking input for a cart of unknown mass, which must stop short of a wall."""

import numpy as np

import proxflock as pf

dt, scenarios = 0.2, 64
mass = np.linspace(0.7, 1.6, scenarios)
likelihood = np.exp(-(((mass - 1) / 0.3) ** 2))
A = np.array([[1, dt], [0, 1]])
B = np.array([[dt**2 / 2], [dt]]) / mass[:, None, None]  # One for each scenario.
x0 = [-2.0, 1.5]  # Two metres from the wall, and moving towards it.

mpc = pf.mpc.Controller(A, B, Q=[1, 0.1], R=0.1, horizon=20, u_min=-1, u_max=1, x_max=[0, None])
alone = mpc.step(x0).u[:, 0]
plan = pf.mpc.robust_step(mpc, x0, probabilities=likelihood / likelihood.sum())

print(f"Knowing the mass, the first input would be from {alone.min():.3f} to {alone.max():.3f}.")
print(plan)
print(f"No scenario passes the wall by more than {max(plan.states[..., 0].max(), 0):.0e} m.")
