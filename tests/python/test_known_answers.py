"""Properties over generated problems with a known answer, for every method, KKT solver and device."""

import dataclasses

import numpy as np
import pytest

import cone_families
import proxflock as pf
from batches import arguments
from checks import CONE_PLANS, METHODS, PLANS, statuses
from families import FAMILIES, MOST_ERROR, generate
from soak import needs_verdicts

STARTS = ["cold", "right", "stale", "absurd"]


def starts_of(known, stale):
    """A start for each instance, which goes through the four kinds in turn. NaN means cold."""
    rng = np.random.default_rng(0)
    kind = np.arange(known.batch.size)[:, None] % len(STARTS)
    parts = []
    for right, old in zip(dataclasses.astuple(known.start), dataclasses.astuple(stale.start), strict=True):
        if right is None:  # The w of a problem without cones.
            continue
        absurd = rng.normal(size=right.shape) * 10.0 ** rng.choice([3, 8, 12, 100, 300], (len(right), 1))
        parts.append(np.choose(kind, [np.nan, right, old, absurd]))
    return pf.Start(*parts)


def assert_right(known, r, allowed_undecided):
    wrong = np.flatnonzero(known.wrong(r))
    assert not len(wrong), [(i, STARTS[i % len(STARTS)], statuses(r)[i]) for i in wrong[:5]]
    assert known.error(r).max() <= MOST_ERROR
    assert known.undecided(r).sum() <= np.ceil(allowed_undecided * known.batch.size), r


def allowed_undecided(family, method):
    """Only the default method promises a verdict; the others must merely cope with ordinary problems."""
    if method == "auto":
        return 0.02 if family.startswith("barely") else 0
    return {"regular": 0, "infeasible": 0.05, "degenerate": 0.05, "rank_deficient": 0.05}.get(family, 1)


@pytest.mark.parametrize(("method", "kkt"), PLANS)
@pytest.mark.parametrize("family", FAMILIES)
def test_no_wrong_status_from_any_start(family, method, kkt, device, emulated):
    if family == "soft" and (method == "pvm" or kkt == "shared"):
        pytest.skip("they take no soft rows")
    size, shared = 20 if emulated else 200, kkt == "shared"
    known, stale = (generate(family, size, seed, shared=shared) for seed in (1, 2))
    start = starts_of(known, stale)
    r = pf.solve(**known.arguments(), warm_start=start, method=method, kkt=kkt, device=device)
    assert_right(known, r, allowed_undecided(family, method))
    if not family.startswith(("scaled", "soft", "least_squares", "single")):
        np.testing.assert_allclose(r.objective[r.ok], known.objective[r.ok], atol=1e-5)


@pytest.mark.parametrize(("method", "kkt"), CONE_PLANS)
@pytest.mark.parametrize("family", cone_families.FAMILIES)
def test_no_wrong_status_with_cones(family, method, kkt, device, emulated):
    known = cone_families.generate(family, 4 if emulated else 60, 1)
    others = pf.Start(*(part[::-1] for part in dataclasses.astuple(known.start)))
    stale = dataclasses.replace(known, start=others)
    r = pf.solve(
        **known.arguments(), warm_start=starts_of(known, stale), method=method, kkt=kkt, device=device
    )
    promised = needs_verdicts(family, moved=False) and (method == "auto" or family == "regular_cones")
    assert_right(known, r, allowed_undecided(family, "auto") if promised else 1)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(("variables", "rows"), [(2, 3), (4, 10), (9, 4), (30, 45)])
@pytest.mark.parametrize("family", FAMILIES)
def test_other_sizes(family, variables, rows, shared, device, emulated):
    known = generate(family, 3 if emulated else 50, 3, variables, rows, shared=shared)
    assert_right(known, pf.solve(**known.arguments(), device=device), allowed_undecided(family, "auto"))


@pytest.mark.parametrize("factor", [1e-8, 1e8])
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_the_units_of_the_cost_do_not_move_x(method, shared, factor, device, emulated):
    known = generate("regular", 3 if emulated else 200, shared=shared)
    batch = known.batch
    values = None if shared else factor * batch.P_values
    scaled = dataclasses.replace(batch, P=factor * batch.P, P_values=values, q=factor * batch.q)
    plain, r = (pf.solve(**arguments(one), method=method, device=device) for one in (batch, scaled))
    assert r.ok.all(), r
    np.testing.assert_allclose(r.x, plain.x, rtol=0, atol=1e-6)
    np.testing.assert_allclose(r.x, known.start.x, rtol=0, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_start_of_x_alone(method, device, emulated):
    known = generate("regular", 3 if emulated else 100)
    r = pf.solve(**known.arguments(), warm_start=pf.Start(known.start.x), method=method, device=device)
    assert_right(known, r, 0)
