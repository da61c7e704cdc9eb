"""The batched judge agrees with the plain one, on right answers and on damaged ones."""

import numpy as np
import pytest

import judge
import proxflock as pf
from batch_judge import certified, solved_as_promised, worst_residuals
from batches import arguments
from families import generate

SIZE = 40


def damaged_answers(family, shared):
    batch = generate(family, SIZE, shared=shared).batch
    r = pf.solve(**arguments(batch))
    rng = np.random.default_rng(0)
    noise = np.r_[np.zeros(10), np.geomspace(1e-13, 1, SIZE - 11), np.nan][:, None]
    for array in (r.x, r.y, r.z):
        array *= 1 + noise * rng.normal(size=array.shape)
    return batch, r


@pytest.mark.parametrize("shared", [False, True])
def test_residuals(shared):
    batch, r = damaged_answers("degenerate", shared)
    expected = [max(judge.residuals(batch.instance(i), r.x[i], r.y[i], r.z[i])) for i in range(SIZE)]
    np.testing.assert_allclose(worst_residuals(batch, r.status, r.x, r.y, r.z), expected, atol=1e-16)
    kept = solved_as_promised(batch, r)
    assert kept[:10].all()
    assert not kept[np.array(expected) > 1e-6].any()


@pytest.mark.parametrize("shared", [False, True])
def test_certificates_of_infeasibility(shared):
    batch, r = damaged_answers("infeasible", shared)
    expected = [judge.proves_infeasible(batch.instance(i), r.y[i], r.z[i]) for i in range(SIZE)]
    assert list(certified(batch, r)) == expected
    assert set(expected) == {False, True}


@pytest.mark.parametrize("shared", [False, True])
def test_rays(shared):
    batch, r = damaged_answers("unbounded", shared)
    expected = [judge.proves_unbounded(batch.instance(i), r.x[i], r.z[i]) for i in range(SIZE)]
    assert list(certified(batch, r)) == expected
    assert set(expected) == {False, True}
