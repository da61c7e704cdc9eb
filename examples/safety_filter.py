"""A safety filter for 4,096 robots: each takes the safe velocity that is nearest to the one it wants."""

import numpy as np

import proxflock as pf

robots, dt, radius = 4096, 0.1, 0.8
rng = np.random.default_rng(0)
obstacles = np.array([[-2, -2], [-2, 1], [0, -0.5], [0, 2.5], [2, -2], [2, 1]])
position = np.c_[np.full(robots, -5.0), rng.uniform(-3, 3, robots)]
goal = -position


def barriers(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each robot and obstacle: the direction away from it, and the clearance."""
    away = position[:, None] - obstacles
    distance = np.linalg.norm(away, axis=2)
    return away / distance[..., None], distance - radius


# minimise |v - wanted|^2 / 2, where no clearance may shrink faster than 2 * clearance
normals, clearance = barriers(position)
solver = pf.Solver(np.eye(2), position - goal, normals, l=-2 * clearance, lb=-1.5, ub=1.5)
nearest, solved = np.inf, 0
for _ in range(120):
    result = solver.solve(warm_start="previous")
    position = position + dt * result.x
    normals, clearance = barriers(position)
    solver.update(q=position - goal, A=normals, l=-2 * clearance)
    nearest, solved = min(nearest, clearance.min()), solved + result.ok.sum()

arrived = np.linalg.norm(position - goal, axis=1) < 0.1
print(f"{solved} of {120 * robots} QPs solved; least clearance {nearest:.4f}; {arrived.mean():.0%} arrived")
