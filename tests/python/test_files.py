"""`read` and `Problem.save`."""

import gzip
import os
import zipfile

import numpy as np
import pytest
import scipy.sparse as sp

import proxflock as pf
from checks import assert_same_bits

MPS = b"""NAME FARM
OBJSENSE
    MAX
ROWS
 N profit
 L land
COLUMNS
 wheat profit 6 land 1
 rye profit 4 land 1
RHS
 rhs land 3 profit -1
QUADOBJ
 wheat wheat -2
 rye rye -2
ENDATA
"""
CSC = {"A_data": [1, 2], "A_indices": [0, 0], "A_indptr": [0, 1, 2], "A_shape": [1, 2]}
BATCH = pf.Problem(
    pf.SparseBatch(sp.csr_matrix([[1, 1], [0, 1]]), [[-2, 0.1, -3], [-4, 1 / 3, -5]]),
    pf.Affine([1, 2], [[1], [-1]]),
    [[1, 2]],
    None,
    [[0.1], [0.2]],
    -1,
    c=[3, 4],
    maximize=True,
    name="récolte",
    row_names=["=1+1"],
    variable_names=["a", "b"],
    l1=0.25,
    soft=pf.Soft(quadratic=7),
    theta=[[0.5], [2]],
)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("farm.mps", MPS),
        ("FARM.QPS.GZ", gzip.compress(MPS)),
        ("packed.mps", gzip.compress(MPS)),
        ("windows.qps", b"\xef\xbb\xbf" + MPS.replace(b"\n", b"\r\n")),
        ("wide.mps", MPS.decode().encode("utf-16")),
        ("wide.mps.gz", gzip.compress(MPS.decode().encode("utf-16"))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mps(name, content, tmp_path):
    (tmp_path / name).write_bytes(content)
    problem = pf.read(tmp_path / name)
    assert (problem.name, problem.row_names, problem.variable_names) == ("FARM", ["land"], ["wheat", "rye"])
    r = pf.solve(problem)
    assert [*r.x, r.objective] == pytest.approx([2, 1, 12])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MPS.replace(b"profit 4", b"profit four"), r"bad\.mps:9: .*four"),
        (gzip.compress(MPS)[:-30], r"bad\.mps: damaged gzip"),
        (gzip.compress(MPS)[:-8] + bytes(8), r"bad\.mps: damaged gzip"),
        (b"", r"bad\.mps"),
    ],
    ids=["number", "truncated", "checksum", "empty"],
)
def test_a_bad_mps_file_is_named(content, message, tmp_path):
    (tmp_path / "bad.mps").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        pf.read(tmp_path / "bad.mps")


def test_a_convention_gives_a_warning(tmp_path):
    (tmp_path / "a.mps").write_bytes(MPS.replace(b"QUADOBJ", b"BOUNDS\n UP b rye -1\nQUADOBJ"))
    with pytest.warns(UserWarning, match="rye"):
        assert pf.read(tmp_path / "a.mps").lb[1] == -np.inf


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("dtype", ["i1", "u2", ">i4", "f2", "f4", ">f8"])
def test_npz_of_any_numeric_type(save, dtype, tmp_path):
    arrays = {"P": [[2, 0], [0, 2]], "q": [[2, 4], [4, 8]], "l": 0, **CSC}
    save(tmp_path / "a.npz", **{key: np.array(array, dtype, order="F") for key, array in arrays.items()})
    r = pf.solve(pf.read(tmp_path / "a.npz"))
    np.testing.assert_allclose(r.y, [[-2], [-4]], atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 3}, "format_version"),
        ({"q": None}, "q: expected"),
        ({"q": [1j, 2]}, "q: expected"),
        ({"P": np.array(sp.eye(2), object)}, "P.npy: holds pickled"),
        ({"A_indptr": None}, "A_indptr"),
        ({"A_indptr": [0, 1]}, "A_indptr"),
        ({"A_indices": [0, 0.5]}, "A_indices"),
        ({"A_indices": [0, 7]}, "A: "),
        ({"A_data": [1, 2, 3]}, "A_data"),
        ({"A": np.ones((1, 2))}, "both"),
        ({"A_format": "csr"}, "A_format"),
        ({"A_shape": [20_000_001, 2]}, "A_shape"),
        ({"lb": [1, 2, 3]}, "lb: "),
        ({"row_names": ["a", "b"]}, "row_names"),
    ],
)
def test_a_bad_npz_file_is_named(changes, message, tmp_path):
    arrays = {"q": [1, 2], **CSC, **changes}
    np.savez(tmp_path / "bad.npz", **{key: array for key, array in arrays.items() if array is not None})
    with pytest.raises(ValueError, match=rf"bad\.npz: .*{message}"):
        pf.read(tmp_path / "bad.npz")


def test_a_header_that_promises_too_much_allocates_nothing(tmp_path):
    with zipfile.ZipFile(tmp_path / "bad.npz", "w") as archive, archive.open("q.npy", "w") as member:
        np.lib.format.write_array_header_1_0(
            member, {"descr": "<f8", "fortran_order": False, "shape": (2**40,)}
        )
    with pytest.raises(ValueError, match="fewer values"):
        pf.read(tmp_path / "bad.npz")


def test_a_truncated_npz_file(tmp_path):
    BATCH.save(tmp_path / "a.npz")
    os.truncate(tmp_path / "a.npz", 200)
    with pytest.raises(ValueError, match=r"a\.npz: not a readable"):
        pf.read(tmp_path / "a.npz")


def test_an_unknown_array_gives_a_warning(tmp_path):
    np.savez(tmp_path / "a.npz", q=[1], LB=[0], G=None, settings={"seed": 3})
    with pytest.warns(UserWarning, match="ignored the arrays G, LB, settings"):
        assert pf.read(tmp_path / "a.npz").lb is None


def test_the_names_of_instances_are_not_the_name_of_the_problem(tmp_path):
    np.savez(tmp_path / "seasons.npz", q=[[1], [2]], name=["wet", "dry"])
    with pytest.warns(UserWarning, match="ignored the arrays name"):
        assert pf.read(tmp_path / "seasons.npz").name == "seasons"


def test_a_saved_batch_gives_the_same_answers(tmp_path):
    BATCH.save(tmp_path / "a.npz")
    loaded = pf.read(tmp_path / "a.npz")
    assert (loaded.name, loaded.row_names, loaded.maximize) == ("récolte", ["=1+1"], True)
    assert np.load(tmp_path / "a.npz")["format_version"] == 1
    np.testing.assert_allclose(pf.solve(loaded).objective, pf.solve(BATCH).objective, atol=1e-7)


def test_a_saved_instance_keeps_every_bit(tmp_path):
    BATCH.save(tmp_path / "a.npz", instance=1)
    loaded = pf.read(tmp_path / "a.npz")
    np.testing.assert_array_equal(loaded.P.toarray(), [[-4, 1 / 3], [0, -5]])
    assert (list(loaded.q), loaded.c) == ([3, 0], 4)
    assert_same_bits(pf.solve(loaded), pf.solve(BATCH.instance(1)))


def test_bad_values_are_saved_as_they_are(tmp_path):
    pf.Problem([[1]], [np.nan]).save(tmp_path / "a.npz")
    assert pf.solve(pf.read(tmp_path / "a.npz")).status == pf.Status.INVALID_DATA


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.npz").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*a\.npz"):
        BATCH.save(tmp_path / "a.npz")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
