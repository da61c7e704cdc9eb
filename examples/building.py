"""Heating a house under CVaR, from a table of forecasts of the price and the weather."""

from pathlib import Path

import numpy as np

import proxflock as pf

# The model: the temperatures of the air and of the walls, hour by hour, in °C. The input is a heat pump's
# power in kW. The table, whose figures are made up, gives its price in EUR for a kWh, and what the
# outside's temperature adds to the air's.
NAMES = {"state_names": ["air", "walls"], "input_names": ["pump"]}
HOUSE = {
    "A": [[0.6, 0.33], [0.03, 0.97]],
    "B": [[0.9], [0]],
    "Q": 0,
    "R": 0,
    "horizon": 12,
    "u_min": 0,
    "u_max": 3,
    "x_min": [20, None],
    "x_max": [24, None],
    "x_soft": pf.Soft(linear=0.5),  # EUR for each degree and hour outside those.
}

# The study.
forecasts = pf.mpc.read_scenarios(Path(__file__).parent / "files" / "building.csv", HOUSE | NAMES)
mpc = pf.mpc.Controller(**HOUSE | forecasts)
tree = np.zeros((len(forecasts.names), 4))  # The next four hours are bought now.
plans = {}
for name, risk in [("mean", None), ("CVaR", pf.mpc.CVaR(0.75, weight=0.5)), ("worst", "worst")]:
    plan = plans[name] = pf.mpc.robust_step(mpc, [20, 20], forecasts.probabilities, tree=tree, risk=risk)
    bought, most = plan.inputs[0, :4].sum(), plan.costs.max()
    print(f"{name:>5}: buy {bought:.1f} kWh; {plan.mean_cost:.2f} EUR expected, and {most:.2f} at most")
