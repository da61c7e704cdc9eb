"""An efficient frontier with transaction costs: one QP for each of 512 appetites for risk."""

import numpy as np

import proxflock as pf

assets = 10
rng = np.random.default_rng(3)
loadings = 0.1 * rng.normal(size=(assets, 3))
covariance = loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.04, assets))
returns = 0.02 + 0.4 * np.sqrt(covariance.diagonal()) * rng.uniform(0.5, 1, assets)
held, fee = np.full(assets, 1 / assets), 0.004

# minimise  x' covariance x / 2 - appetite * (returns'x - fee * |x - held|),  fully invested and long only
appetite = np.geomspace(0.01, 10, 512)[:, None]
result = pf.solve(
    covariance, pf.Affine(np.zeros(assets), -returns[:, None]), np.ones((1, assets)), l=1, u=1, lb=0,
    theta=appetite, l1=appetite * np.full(assets, fee), l1_center=held,
)  # fmt: skip
print(result)

risk = np.sqrt(np.einsum("bi,ij,bj->b", result.x, covariance, result.x))
net = result.x @ returns - fee * np.abs(result.x - held).sum(axis=1)
for i in range(0, 512, 73):
    print(f"risk {risk[i]:6.2%}   net return {net[i]:6.2%}   assets traded {np.sum(result.x[i] != held):2d}")
names = [f"asset {i}" for i in range(assets)]
pf.plot.solution_path(appetite[:, 0], result, names=names, xlabel="appetite", log=True).savefig(
    "frontier.png"
)
