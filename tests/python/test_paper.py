"""The reference for the paper's two-step form, and the script that repeats its experiments."""

import numpy as np
import pytest
import scipy.sparse as sp

from checks import ROOT, run_python
from two_step import Merit


def test_the_two_steps_pass_the_optimum_and_the_one_step_does_not():
    free = np.full(2, np.inf)
    rows = sp.csc_matrix([[1.0, 1.0]]), np.ones(1), free[:1]
    merit = Merit((sp.diags([1.0, 10.0], format="csc"), np.zeros(2), *rows, -free, free))
    start = merit.point(np.zeros(2), 0)
    one = merit.partial_prox(start, 1e4, 1e-12)[-1]
    two = merit.prox(merit.at_level(start, 1e-12), 1e4, 1e-12)[-1]
    assert one < 5 / 11 < two
    assert (one, two) == pytest.approx((0.454425, 0.460675), abs=1e-6)


def test_the_script_runs_and_draws(tmp_path):
    plot = tmp_path / "paper.png"
    text = run_python(ROOT / "bench/paper.py", "--instances", 2, "--printed", 1, "--plot", plot)
    assert text.count("81/81") == 5
    assert plot.read_bytes().startswith(b"\x89PNG")
