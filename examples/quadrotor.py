"""Monte Carlo MPC: 4,096 flights of a quadrotor through gusts, with motors that differ from the model's."""

import numpy as np
import scipy.linalg

import proxflock as pf

# The model: a vertical plane, linearised at hover and sampled at 10 Hz.
# States: x, z, tilt and their rates. Inputs: thrust and torque, as accelerations.
dt = 0.1
continuous = np.eye(8, k=3)
continuous[3:] = 0
continuous[3, 2], continuous[4, 6], continuous[5, 7] = 9.81, 1, 1
A, B = np.split(scipy.linalg.expm(dt * continuous)[:6], [6], axis=1)
Q, R = np.diag([10, 10, 1, 1, 1, 0.1]), 0.1 * np.eye(2)
C = [[0, 0, 1, 0, 0, 0.2]]  # The tilt in 0.2 s: a bound on it leaves room to counter a gust.
limits = {
    "u_min": [-4, -12],
    "u_max": [4, 12],
    "y_min": -0.4,
    "y_max": 0.4,
    "x_max": [*4 * [None], 1.5, None],
}

# The study.
flights, steps = 4096, 40
rng = np.random.default_rng(0)
x0 = [-4, -2, 0, 0, 0, 0] + rng.uniform(-1, 1, (flights, 6)) * [1, 0.5, 0.1, 0.5, 0.5, 0]
gusts = rng.normal(size=(flights, steps, 6)) * [0, 0, 0, 0.06, 0.06, 0.06]
motors = pf.mpc.Plant(B=B * rng.uniform(0.8, 1.2, (flights, 1, 2)))

mpc = pf.mpc.Controller(A, B, Q, R, horizon=15, C=C, **limits)
run = mpc.simulate(x0, steps, disturbance=gusts, plant=motors)
print(run)
labels = ["position (m)", "climb (m/s)", "torque (rad/s²)"]
pf.plot.fan_chart(run, states=[0, 4], inputs=[1], labels=labels, dt=dt).savefig("fan_chart.png")
