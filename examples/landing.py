"""The dispersion of 256 powered landings in wind, within cones of thrust and glide. It writes landing.png."""

import matplotlib.pyplot as plt
import numpy as np

import proxflock as pf

# The model: a point mass on Mars, sampled each second. The state is its position (east, north, up) and its
# velocity, and the input is its thrust, as an acceleration.
GRAVITY, MOST_THRUST, TILT, GLIDE, PAD = 3.71, 7.0, np.radians(35), np.radians(30), 3.0
A, B = np.eye(6) + np.eye(6, k=3), np.r_[np.eye(3) / 2, np.eye(3)]
UP, FLAT = np.eye(3)[2:], np.eye(3)[:2]
thrust = np.r_[0 * UP, np.eye(3)]  # |u| <= MOST_THRUST
tilt = np.r_[np.tan(TILT) * UP, FLAT]  # |u[:2]| <= tan(TILT) u[2]
glide = np.r_[UP / np.tan(GLIDE), FLAT]  # |position[:2]| <= PAD + height / tan(GLIDE)
cones = pf.mpc.Cones(
    (4, 3, 3),
    C=np.pad(glide, ((7, 0), (0, 3))),
    D=np.r_[thrust, tilt, 0 * glide],
    h=[MOST_THRUST, 0, 0, 0, 0, 0, 0, PAD, 0, 0],
)
model = {"c": B @ [0, 0, -GRAVITY], "u_ref": [0, 0, GRAVITY], "u_min": [None, None, 1], "cones": cones}

# The study.
landers, steps, rng = 256, 40, np.random.default_rng(0)
x0 = [-250, 0, 300, 15, 0, -22] + rng.uniform(-1, 1, (landers, 6)) * [80, 120, 30, 5, 8, 4]
wind = (rng.normal(size=(landers, 1, 3)) + rng.normal(size=(landers, steps, 3))) * [0.05, 0.05, 0] @ B.T
mpc = pf.mpc.Controller(A, B, Q=[0.003, 0.003, 0.01, 0.1, 0.1, 0.1], R=0.3, horizon=15, **model)
run = mpc.simulate(x0, steps, wind)
miss = np.linalg.norm(run.x[:, -1, :2], axis=1)
print(f"{run}\n99% of the landers are within {np.quantile(miss, 0.99):.2f} m of the target")
figure, (side, top) = plt.subplots(1, 2, figsize=(11, 4.5), width_ratios=[3, 2], layout="constrained")
side.plot(np.linalg.norm(run.x[..., :2], axis=2).T, run.x[..., 2].T, "C0", linewidth=0.5, alpha=0.4)
side.axline((PAD, 0), slope=np.tan(GLIDE), color="k", linestyle="--", label="glide slope")
side.set(xlabel="distance from the target (m)", ylabel="height (m)", title="Descents")
side.legend()
top.plot(*run.x[:, -1, :2].T, "C1.", markersize=3)
top.add_patch(plt.Circle((0, 0), PAD, fill=False))
top.set(xlabel="east (m)", ylabel="north (m)", title="Touchdowns on the pad", aspect="equal")
figure.savefig("landing.png", dpi=120)
