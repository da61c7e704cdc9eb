"""256 cars on a track, under nonlinear MPC by the real-time iteration. It writes cars.png."""

import matplotlib.pyplot as plt
import numpy as np

import proxflock as pf

# The model: a kinematic bicycle along a closed track. The state is the distance along it, the offset from its
# middle, the heading's error and the speed; the inputs are the steering angle and the acceleration.
DT, WHEELBASE, LAP, LANE = 0.1, 2.7, 300.0, 2.0


def heading(distance):
    return 2 * np.pi * distance / LAP + 0.9 * np.sin(6 * np.pi * distance / LAP)


def drive(x, u):
    distance, offset, error, speed = np.moveaxis(x, -1, 0)
    bend = 2 * np.pi / LAP * (1 + 2.7 * np.cos(6 * np.pi * distance / LAP))
    along = speed * np.cos(error) / (1 - bend * offset)
    turn = speed * np.tan(u[..., 0]) / WHEELBASE - bend * along
    return x + DT * np.stack([along, speed * np.sin(error), turn, u[..., 1] + 0 * turn], axis=-1)


def dynamics(x, u):
    """The Jacobians are by complex steps. `pf.jax.linearised` and `pf.torch.linearised` make this too."""
    A = np.stack([drive(x + 1e-20j * e, u).imag for e in np.eye(4)], axis=-1) * 1e20
    B = np.stack([drive(x + 0j, u + 1e-20j * e).imag for e in np.eye(2)], axis=-1) * 1e20
    return drive(x, u), A, B


def on_map(distance, offset):
    grid = np.linspace(0, 2 * LAP, 6001)
    middle = np.cumsum(np.exp(1j * heading(grid))) * grid[1]
    place = np.interp(distance, grid, middle) + 1j * offset * np.exp(1j * heading(distance))
    return place.real, place.imag


# The study.
cars, steps, rng = 256, 40, np.random.default_rng(0)
x0 = rng.uniform([0, -1.8, -0.2, 5], [LAP, 1.8, 0.2, 12], (cars, 4))
lane, limits = np.array([np.inf, LANE, np.inf, np.inf]), np.array([0.5, 3])
bounds = {"u_min": -limits, "u_max": limits, "x_min": -lane, "x_max": lane, "x_soft": pf.Soft(linear=100)}
mpc = pf.mpc.NonlinearController(dynamics, [0, 1, 2, 1], [1, 0.2], 15, x_ref=[0, 0, 0, 12], **bounds)
run = mpc.simulate(x0, steps, rng.normal(size=(cars, steps, 4)) * [0, 0.02, 0.005, 0.02], plant=drive)
print(run)
figure, axes = plt.subplots(figsize=(7, 7), subplot_kw={"aspect": "equal", "xlabel": "m", "ylabel": "m"})
for side in (-LANE, LANE):
    axes.plot(*on_map(np.linspace(0, LAP, 600), side), "k", linewidth=1)
axes.plot(*on_map(run.x[..., 0].T, run.x[..., 1].T), "C0", linewidth=0.5, alpha=0.5)
axes.plot(*on_map(x0[:, 0], x0[:, 1]), "C1.", markersize=3)
figure.savefig("cars.png", dpi=120)
