"""1,024 quadrupeds in a simulator's loop: a new model at every step, pushes, and resets."""

import numpy as np

import proxflock as pf
from proxflock.mpc import Stages

# The model: a rigid body on four feet, with the mass and the inertia of a Mini Cheetah. The state is roll,
# pitch, yaw, position, their rates, and the inputs are the feet's forces.
DT, HORIZON, MASS, HEIGHT = 0.03, 10, 9.0, 0.29
INERTIA = np.array([0.07, 0.26, 0.242])
HIPS = np.array([[0.19, -0.11, 0], [0.19, 0.11, 0], [-0.19, -0.11, 0], [-0.19, 0.11, 0]])
WEIGHTS = [10, 10, 10, 2, 2, 50, 0.1, 0.1, 0.3, 1, 1, 0.1]
PYRAMIDS = np.kron(np.eye(4), [[1, 0, -0.6], [-1, 0, -0.6], [0, 1, -0.6], [0, -1, -0.6]])
A = np.eye(12) + DT * np.eye(12, k=6)
GRAVITY = -9.81 * np.r_[np.zeros(5), DT**2 / 2, np.zeros(5), DT]
STANDING = HEIGHT * np.eye(12)[5]


def model(x, clock, speed):
    """What changes as the robots trot forwards: their feet, which of those are down, and their paths."""
    feet = HIPS + 0.03 * x[:, None, 9:12]
    feet[..., 2] = -x[:, None, 5]
    torque = np.cross(np.eye(3), feet[..., None, :]).transpose(0, 2, 1, 3).reshape(-1, 3, 12)
    force = np.broadcast_to(np.tile(np.eye(3), 4), torque.shape)
    acceleration = np.concatenate([torque / INERTIA[:, None], force / MASS], axis=1)
    down = (clock[:, None, None] + np.arange(HORIZON)[:, None] + [0, 5, 5, 0]) % 10 < 5
    most = (down[..., None] * [120.0, 120, 120]).reshape(-1, HORIZON, 12)
    path = np.tile(STANDING, (len(x), HORIZON, 1))
    path[..., 3] = x[:, 3:4] + speed[:, None] * DT * np.arange(1, HORIZON + 1)
    path[..., 4], path[..., 9] = x[:, 4:5], speed[:, None]
    B = np.concatenate([DT**2 / 2 * acceleration, DT * acceleration], axis=1)
    return {
        "B": B,
        "x_ref": Stages(path),
        "u_min": Stages(-most * np.tile([1, 1, 0], 4)),
        "u_max": Stages(most),
    }


def simulator(x, u, B, rng):
    """Now and then a robot is kicked."""
    kicks = (rng.random((len(x), 1)) < 0.01) * rng.normal(size=(len(x), 6)) * [8, 4, 2, 1, 1, 0.2]
    return x @ A.T + np.einsum("sij,sj->si", B, u) + GRAVITY + np.pad(kicks, ((0, 0), (6, 0)))


# The study.
robots, rng = 1024, np.random.default_rng(0)
x, clock, speed = np.tile(STANDING, (robots, 1)), rng.integers(10, size=robots), rng.uniform(0, 1.5, robots)
fixed = {"A": A, "c": GRAVITY, "Q": WEIGHTS, "R": 4e-5, "horizon": HORIZON, "D": PYRAMIDS, "y_max": 0}
mpc = pf.mpc.Controller(**fixed, **model(x, clock, speed))
solved = falls = 0
for _ in range(40):
    mpc.update(**(now := model(x, clock, speed)))
    step = mpc.step(x)
    x, clock = simulator(x, step.u, now["B"], rng), clock + 1
    fallen = np.flatnonzero(abs(x[:, :2]).max(axis=1) > 0.5)
    x[fallen] = STANDING
    mpc.reset(fallen)
    solved, falls = solved + step.ok.sum(), falls + len(fallen)
error = np.median(abs(x[:, 9] - speed))
print(f"{solved} QPs solved; {falls} falls; the median robot is within {error:.3f} m/s of its speed.")
