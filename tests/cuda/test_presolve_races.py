"""The presolve and the searches, with every load and store checked."""

import numpy as np
import pytest

import proxflock as pf
from batches import arguments
from families import generate
from field_workloads import FIELD_WORKLOADS

FAMILIES = ["folded", "folded_infeasible", "fixed", "cornered", "plant", "slacks", "soft", "rank_deficient"]


def assert_as_on_cpu(given):
    cold = pf.Solver(**given, device="cuda").solve()
    expected = pf.solve(**given)
    poor = pf.Start(*(np.nan_to_num(part[::-1]) for part in (expected.x, expected.y, expected.z)))
    for found in (cold, pf.Solver(**given, device="cuda").solve(warm_start=poor)):
        np.testing.assert_array_equal(found.status, expected.status)
        np.testing.assert_allclose(found.objective, expected.objective, rtol=1e-6, atol=1e-6)


@pytest.mark.usefixtures("emulator")
@pytest.mark.parametrize("shared", [False, True], ids=["own", "shared"])
@pytest.mark.parametrize(("seed", "variables", "rows"), [(0, 6, 8), (1, 20, 16), (2, 44, 18)])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_family(family, seed, variables, rows, shared):
    assert_as_on_cpu(generate(family, 2, seed, variables, rows, shared=shared).arguments())


@pytest.mark.usefixtures("emulator")
@pytest.mark.parametrize("shared", [False, True], ids=["own", "shared"])
@pytest.mark.parametrize("variables", [5, 44])
def test_l1_terms_and_springs(variables, shared):
    given = generate("regular", 2, 0, variables, 6, shared=shared).arguments()
    assert_as_on_cpu(given | {"l1": 3.0, "soft": pf.Soft(0.5, 1.0)})


@pytest.mark.usefixtures("emulator")
@pytest.mark.parametrize("name", ["quadruped", "car", "backtest", "slack_filter"])
def test_a_workload(name):
    assert_as_on_cpu(arguments(FIELD_WORKLOADS[name](2)) | {"eps_abs": 1e-7})
