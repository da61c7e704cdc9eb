"""The cones' passes, in which a few threads share a block of rows, with every load and store checked."""

import numpy as np
import pytest

import proxflock as pf
from batches import points
from cone_families import generate

# Lone threads; a thread for each cone; and several threads for each.
SIZES = {"flat_cones": (4, 3), "regular_cones": (12, 8), "wide_cones": (20, 6)}


def assert_as_on_cpu(given):
    found, expected = pf.solve(**given, device="cuda"), pf.solve(**given)
    np.testing.assert_array_equal(found.status, expected.status)
    np.testing.assert_allclose(found.objective, expected.objective, rtol=1e-5, atol=1e-5)
    return found


@pytest.mark.usefixtures("emulator")
@pytest.mark.parametrize("kkt", ["sparse", "dense"])
@pytest.mark.parametrize("method", ["auto", "newton", "pvm"])
@pytest.mark.parametrize("family", SIZES)
def test_cold_and_from_a_poor_start(family, method, kkt):
    known = generate(family, 2, 0, *SIZES[family])
    given = known.arguments() | {"method": method, "kkt": kkt}
    cold = assert_as_on_cpu(given)
    assert_as_on_cpu(given | {"warm_start": pf.Start(*(part[::-1] for part in points(known.batch, cold)))})
    assert_as_on_cpu(given | {"warm_start": pf.Start(cold.x)})


@pytest.mark.usefixtures("emulator")
@pytest.mark.parametrize(("variables", "rows"), [(4, 3), (12, 8)])
@pytest.mark.parametrize("on_infeasible", ["certify", "relax"])
@pytest.mark.parametrize("family", ["infeasible_cones", "unbounded_along_cones"])
def test_without_a_solution(family, on_infeasible, variables, rows):
    assert_as_on_cpu(generate(family, 2, 0, variables, rows).arguments() | {"on_infeasible": on_infeasible})


@pytest.mark.usefixtures("emulator")
@pytest.mark.parametrize("kkt", ["sparse", "dense"])
@pytest.mark.parametrize("family", SIZES)
def test_the_backward_pass(family, kkt):
    given = generate(family, 2, 0, *SIZES[family]).arguments() | {"kkt": kkt}
    r = pf.solve(**given)
    found, expected = (pf.gradients(**given, result=r, dx=r.x, dw=r.w, device=on) for on in ("cuda", "cpu"))
    np.testing.assert_allclose(found.h, expected.h, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(found.G, expected.G, rtol=1e-5, atol=1e-6)


def test_a_dense_problem_that_cusolver_factors(emulator):
    emulator.set(checks=0)
    assert_as_on_cpu(generate("dense_cones", 2, 0, 150, 8).arguments() | {"kkt": "dense"})
    assert emulator["cusolver_calls"] > 0
