"""Problem files as people save them. The MPS grammar is tested in tests/host/io_test.cpp."""

import gzip
import io
import zipfile

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

# Projections of (4, 0, 2) and (0, 6, 2) onto x0 + x1 = 2, 2 x2 <= 2. A is not square, nor its own reverse.
BATCH = {
    "P": np.eye(3),
    "q": [[-4, 0, -2], [0, -6, -2]],
    "A": [[1, 1, 0], [0, 0, 2]],
    "l": [2, -9],
    "u": [2, 2],
}
X = [[3, -1, 1], [-2, 4, 1]]


def solved(cli, file="batch.npz"):
    return [result["x"] for result in cli.json("solve", file)]


def sparse(key, matrix):
    return {f"{key}_{part}": getattr(matrix, part) for part in ["data", "indices", "indptr", "shape"]}


@pytest.mark.parametrize("kind", ["i1", "i2", ">i4", "i8", "f2", "f4", ">f8", "longdouble"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_numeric_types_and_orders(cli, tmp_path, kind, order):
    arrays = {**BATCH, "A": [BATCH["A"]] * 2}
    save = np.savez if order == "C" else np.savez_compressed
    save(tmp_path / "batch", **{key: np.array(value, kind, order=order) for key, value in arrays.items()})
    assert_allclose(solved(cli), X, atol=1e-7)


def test_booleans_unsigned_numbers_and_scalar_bounds(cli, tmp_path):
    np.savez(
        tmp_path / "batch", P=np.eye(2, dtype=bool), q=np.array([200, 1], "u1"), lb=-150, ub=np.uint64(2**63)
    )
    assert_allclose(solved(cli), [[-150, -1]], atol=1e-6)


def test_sparse_matrices_with_duplicates_and_a_batch_axis(cli, tmp_path):
    A = {
        "A_data": [[1, 1, 0, 1, 1]] * 2,
        "A_indices": [0, 0, 1, 1, 1],
        "A_indptr": [0, 1, 3, 5],
        "A_shape": [2, 3],
    }
    np.savez(
        tmp_path / "batch", **{key: BATCH[key] for key in "qlu"}, **A, **sparse("P", sp.eye(3, format="csc"))
    )
    assert_allclose(solved(cli), X, atol=1e-7)


A_CSC = {"A": None, **sparse("A", sp.csc_matrix(BATCH["A"]))}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"q": None}, "q: this array is missing"),
        ({"l": [1, 2, 3]}, "l: expected the shape (2,)"),
        ({"u": [[2, 2]]}, "u: the batch axis has 1 instances, and that of q has 2"),
        ({"P": np.eye(2)}, "P: expected the shape (3, 3)"),
        ({"P": np.eye(3) * 1j}, "P: expected real numbers"),
        ({"P": sp.eye(3)}, "P: the array holds pickled Python objects"),
        ({"lb": ["a", "b", "c"]}, "lb: expected numbers"),
        ({"row_names": ["one"]}, "row_names: expected 2 strings"),
        ({"format_version": 3}, "format_version"),
        ({**A_CSC, "A_indices": [0, 0, 2]}, "A_indices: expected whole numbers from 0 to 1, got 2"),
        ({**A_CSC, "A_indptr": [0, 2, 1, 3]}, "A_indptr: expected offsets"),
        ({**A_CSC, "A_shape": [2**40, 3]}, "A_shape: expected whole numbers from 0 to 20000000"),
        ({**A_CSC, "A_shape": [20_000_001, 3]}, "A_shape: expected whole numbers from 0 to 20000000"),
        ({"l1_center": 1}, "l1_center: needs the weights l1"),
        ({**A_CSC, "A_shape": None}, "A_shape: this array is missing"),
        ({"A": None, **sparse("A", sp.csr_matrix(BATCH["A"]))}, "A_indptr: expected 4 entries, got 3"),
    ],
)
def test_bad_arrays_are_named(cli, tmp_path, changes, message):
    np.savez(
        tmp_path / "batch", **{key: value for key, value in (BATCH | changes).items() if value is not None}
    )
    assert f"batch.npz: {message}" in cli.error("solve", "batch.npz")


def test_an_unknown_array_is_not_passed_over_in_silence(cli, tmp_path):
    np.savez(tmp_path / "batch", **BATCH, ubb=0)
    assert (
        '"ubb" is not part of a problem, and is ignored; did you mean "ub"?'
        in cli("solve", "batch.npz").stderr
    )


def test_a_problem_that_python_saved(cli, tmp_path):
    pf = pytest.importorskip("proxflock")
    names = {"name": "peak", "row_names": ["cap"], "variable_names": ["größe"]}
    pf.Problem(sp.csr_matrix([[-2.0]]), [8.0], [[1.0]], u=3.0, c=1.0, maximize=True, **names).save(
        tmp_path / "a.npz"
    )
    done = cli("solve", "a.npz")
    assert (done.stderr, "größe" in done.stdout) == ("", True)
    assert cli.json("solve", "a.npz")[0]["objective"] == pytest.approx(16)


def test_damaged_archives(cli, tmp_path):
    np.savez(tmp_path / "batch", **BATCH)
    whole = (tmp_path / "batch.npz").read_bytes()
    (tmp_path / "short.npz").write_bytes(whole[:-30])
    (tmp_path / "flipped.npz").write_bytes(whole.replace(np.float64(1).tobytes(), np.float64(2).tobytes(), 1))
    assert "short.npz: this is not an .npz archive" in cli.error("solve", "short.npz")
    assert "flipped.npz: P: the archive is damaged" in cli.error("solve", "flipped.npz")


@pytest.mark.parametrize(
    ("shape", "message"), [((10**6, 10**6), "past the limit"), ((10**9,), "8000000000 bytes")]
)
def test_a_stated_size_is_refused_before_any_allocation(cli, tmp_path, shape, message):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("q.npy", header.getvalue())
    assert message in cli.error("solve", "huge.npz")


def test_gzip_letter_case_and_pipes(cli, blend, tmp_path):
    packed = gzip.compress(blend.read_bytes())
    (tmp_path / "Blend.QPS.GZ").write_bytes(packed)
    (result,) = cli.json("solve", "Blend.QPS.GZ")
    assert (result["name"], result["objective"]) == ("Blend", pytest.approx(33))
    assert cli.json("solve", "/dev/stdin", input=blend.read_text())[0]["objective"] == pytest.approx(33)
    (tmp_path / "short.mps.gz").write_bytes(packed[:-6])
    assert "short.mps.gz: the gzip data is damaged or cut short" in cli.error("solve", "short.mps.gz")


def test_an_endless_line_is_refused_at_the_limit(cli):
    assert "/dev/zero:1: the line is past the limit of 65536 bytes" in cli.error("solve", "/dev/zero")


def test_every_bad_file_is_reported_with_its_line(cli, blend, tmp_path):
    (tmp_path / "one.mps").write_text(blend.read_text().replace("12.0", "twelve"))
    (tmp_path / "two.mps").write_text(blend.read_text().replace(" UP ", " BV "))
    message = cli.error("solve", "one.mps", blend, "two.mps")
    assert 'one.mps:15: expected a number, got "twelve"' in message
    assert "two.mps:17: integer variables" in message
