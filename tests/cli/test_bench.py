"""`proxflock bench`. Its figures must agree with each other; none is held to a speed."""

import numpy as np
import pytest


def test_each_method_at_each_size(cli, blend, device):
    cases = cli.json("bench", blend, "--batch", "1,9", "--seconds", 0, "--device", device)
    methods = ["auto", "interior", "newton", "pvm"]
    assert [(case["method"], case["batch"]) for case in cases] == [
        (m, size) for m in methods for size in (1, 9)
    ]
    for case in cases:
        assert case["device"].startswith(device)
        assert case["solved"] == case["batch"] == pytest.approx(case["throughput"] * case["latency"])


def test_a_batch_is_repeated_to_each_size(cli, tmp_path):
    np.savez(tmp_path / "half", P=[[1]], q=[1], A=[[1]], u=[[1], [-1]], lb=0)
    cases = cli.json(
        "bench", "half.npz", "--batch", "1,5", "--method", "auto", "--device", "cpu", "--seconds", 0, code=1
    )
    assert [case["solved"] for case in cases] == [1, 3]


def test_instances_without_a_verdict_are_no_throughput(cli, blend):
    options = ["--batch", 4, "--method", "interior", "--device", "cpu", "--max-iterations", 1, "--seconds", 0]
    assert cli.json("bench", blend, *options, code=1)[0]["throughput"] == 0


def test_the_table(cli, blend):
    header, first, *_ = cli(
        "bench", blend, "--batch", 3, "--method", "newton", "--seconds", 0.01
    ).stdout.splitlines()
    assert {"latency", "throughput"} <= set(header.split())
    assert first.split()[:2] == ["cpu", "newton"]


def test_bad_sizes(cli, blend, tmp_path):
    assert "--batch" in cli.error("bench", blend, "--batch", "1,0")
    np.savez(tmp_path / "wide", q=np.ones(10_000), lb=0)
    assert "needs 1.6e+05 GB of memory" in cli.error(
        "bench", "wide.npz", "--batch", 2 * 10**9, "--device", "cpu"
    )
