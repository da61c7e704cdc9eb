"""Where `out` shares memory with another array, a call is right or refused."""

import dataclasses

import numpy as np
import pytest

import proxflock as pf
from array_kinds import Emulated
from proxflock import prox

P, POINTS = np.diag([1.0, 4.0]), np.array([[3.0, -2.0], [0.5, 8.0], [-1.0, 1.0]])
SHAPE = (3, 2, 0, True)
CART = {"A": [[1, 0.2], [0, 1]], "B": [[0], [0.2]], "Q": 1, "R": 0.1, "horizon": 3, "u_max": 0.4}


@pytest.mark.parametrize(
    ("name", "pick"),
    [
        ("q", lambda out: out.x),
        ("ub", lambda out: out.z[2]),
        ("P", lambda out: out.x[1:]),
        ("c", lambda out: out.objective),
        ("lb", lambda out: pf.Affine([0, 0], out.z[:2])),
    ],
)
@pytest.mark.parametrize(("entry", "terms"), [(pf.solve, {}), (pf.find_feasible, {"level": 1.0})])
def test_data_in_the_answers_is_refused_and_kept(device, entry, terms, name, pick):
    out = pf.solve(P, POINTS)
    before = [array.copy() for array in out.arrays()]
    arrays = {"P": P, "q": POINTS, "theta": POINTS, name: pick(out)}
    with pytest.raises(ValueError, match=f"overlaps {name};"):
        entry(**arrays, **terms, out=out, device=device)
    assert all(map(np.array_equal, before, out.arrays()))


def test_two_answers_in_one_array_are_refused():
    out = pf.Result.empty(SHAPE)
    out.z = out.x
    with pytest.raises(ValueError, match=r"out\.x: .* overlaps out\.z"):
        pf.solve(P, POINTS, out=out)


def test_neighbours_and_copied_data_are_accepted(device):
    block, out = np.array([POINTS] * 3), pf.Result.empty(SHAPE)
    out.x, out.z = block[0], block[2]
    assert pf.solve(P, block[1], out=out, device=device).x == pytest.approx(-POINTS / [1, 4])
    solver = pf.Solver(P, out.x, device=device)
    assert solver.solve(warm_start=out, out=out).x == pytest.approx(POINTS / [1, 16])


def test_a_solver_reads_device_arrays_in_place_and_refuses_them():
    out = pf.Result.empty(SHAPE, Emulated().empty)
    out.x.write(POINTS)
    with pytest.raises(ValueError, match="overlaps q;"):
        pf.Solver(P, out.x).solve(out=out)


def test_an_operator_works_in_place_but_not_shifted(device):
    line = np.arange(-3.0, 4)
    with pytest.raises(ValueError, match=r"out: .* overlaps x;"):
        prox.l1(line[:-1], 1, out=line[1:], device=device)
    rows = np.abs(POINTS)
    with pytest.raises(ValueError, match="overlaps gamma;"):
        prox.l1(POINTS, rows[0], out=rows, device=device)
    assert prox.box(5 * POINTS, -1, rows, out=rows, device=device).tolist() == [[3, -1], [0.5, 8], [-1, 1]]


def test_a_step_may_read_its_own_arrays(device):
    reusing, plain = (pf.mpc.Controller(**CART, R_rate=1, device=device) for _ in range(2))
    out, first = reusing.step(POINTS[0], out=reusing.empty_step(None)), plain.step(POINTS[0])
    reusing.step(out.states[1], u_prev=out.u, x_ref=out.states[3], out=out)
    expected = plain.step(first.states[1], u_prev=first.u, x_ref=first.states[3])
    assert np.array_equal(out.states, expected.states)
    with pytest.raises(ValueError, match=r"overlaps out\.states"):
        reusing.step(POINTS[0], out=dataclasses.replace(out, inputs=out.states.ravel()[:3].reshape(3, 1)))
