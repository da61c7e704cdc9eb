"""Arrays as people have them give the clean result, or a message that names the argument."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import proxflock as pf
from checks import assert_same_bits

CLEAN = {
    "P": np.array([[4.0, 1, 0], [1, 3, 1], [0, 1, 2]]),
    "q": np.array([[-9.0, 2, -7], [3, -8, 1]]),
    "A": np.array([[1.0, 2, 0], [0, 1, 3]]),
    "l": np.array([-1.0, -2]),
    "u": np.array([[1.0, 4], [2, 3]]),
    "lb": np.array([-2.0, -1, -3]),
    "ub": np.array([2.0, 2, 1]),
}


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


class OnlyDLPack:
    def __init__(self, array):
        self.array, self.__dlpack_device__ = array, array.__dlpack_device__

    def __dlpack__(self, **keywords):
        return self.array.__dlpack__(**keywords)


DENSE_FORMS = {
    "lists": lambda a: a.tolist(),
    "int64": lambda a: a.astype(np.int64),
    "int8": lambda a: a.astype(np.int8),
    "float16": lambda a: a.astype(np.float16),
    "float32": lambda a: a.astype(np.float32),
    "long double": lambda a: a.astype(np.longdouble),
    "objects": lambda a: a.astype(object),
    "big endian": lambda a: a.astype(">f8"),
    "explicit little endian": lambda a: a.astype(a.dtype.newbyteorder("<")),
    "Fortran order": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: a[::-1].copy()[::-1],
    "read-only": read_only,
    "unaligned": unaligned,
    "masked nowhere": np.ma.array,
    "DLPack": OnlyDLPack,
}


def with_int64_indices(dense):
    matrix = sp.csc_matrix(dense)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def untidy(dense, kind):
    """Every entry twice at half its value, zeros too, with falling indices."""
    major = dense.T if kind is sp.csc_matrix else dense
    count, length = major.shape
    indices = np.tile(np.arange(length)[::-1], 2 * count)
    return kind(
        (np.tile(major[:, ::-1] / 2, 2).ravel(), indices, 2 * length * np.arange(count + 1)), dense.shape
    )


SPARSE_FORMS = {
    **{
        kind.__name__: kind
        for kind in (sp.csc_matrix, sp.csc_array, sp.csr_matrix, sp.csr_array, sp.coo_matrix)
    },
    **{
        kind.__name__: kind
        for kind in (sp.coo_array, sp.lil_matrix, sp.dok_matrix, sp.dia_matrix, sp.bsr_matrix)
    },
    "integer values": lambda a: sp.csc_matrix(a.astype(np.int16)),
    "64-bit indices": with_int64_indices,
    "untidy CSC": lambda a: untidy(a, sp.csc_matrix),
    "untidy CSR": lambda a: untidy(a, sp.csr_matrix),
    "untidy COO": lambda a: untidy(a, sp.csr_matrix).tocoo(),
}


@pytest.mark.parametrize("form", DENSE_FORMS)
def test_dense_forms(form):
    found = pf.solve(**{name: DENSE_FORMS[form](array) for name, array in CLEAN.items()})
    assert found.ok.all()
    assert_same_bits(found, pf.solve(**CLEAN))


@pytest.mark.parametrize("form", SPARSE_FORMS)
def test_sparse_forms(form, device):
    P, A = (SPARSE_FORMS[form](CLEAN[name]) for name in "PA")
    stored = A.nnz
    np.testing.assert_allclose(
        pf.solve(**CLEAN | {"P": P, "A": A}, device=device).x, pf.solve(**CLEAN).x, atol=1e-7
    )
    assert A.nnz == stored


@pytest.mark.parametrize(
    "form", ["csc_matrix", "csr_array", "coo_matrix", "64-bit indices", "untidy CSC", "untidy CSR"]
)
def test_a_sparse_batch_follows_its_patterns_data(form, device):
    pattern = SPARSE_FORMS[form](CLEAN["A"])
    values = np.random.default_rng(0).uniform(0.5, 2, (2, pattern.nnz))
    dense = []
    for row in values:
        pattern.data = row.copy()
        dense.append(pattern.toarray())
    found = pf.solve(**CLEAN | {"A": pf.SparseBatch(pattern, values)}, device=device)
    np.testing.assert_allclose(found.x, pf.solve(**CLEAN | {"A": np.array(dense)}).x, atol=1e-7)


@pytest.mark.parametrize(
    "lower", [None, -np.inf, -1e20, np.float32(-1e30), [None, None, -np.inf], np.array(-np.inf)]
)
def test_ways_to_give_no_bound(lower):
    assert pf.solve(np.eye(3), [9, 8, 7], lb=lower).x == pytest.approx([-9, -8, -7])


def test_a_broadcast_view_varies_like_its_copy():
    assert pf.solve(np.broadcast_to(np.eye(2), (5, 2, 2)), [1, 2]).x == pytest.approx(
        np.tile([-1, -2], (5, 1))
    )


def test_float64_input_is_not_copied():
    size = 2000
    P, q = np.tile(np.eye(8), (size, 1, 1)), np.ones((size, 8))
    A = pf.SparseBatch(sp.csc_matrix(np.ones((4, 8))), np.ones((size, 32)))
    out = pf.Result.empty((size, 8, 4, True))
    tracemalloc.start()
    pf.solve(P, q, A, 0, 1, out=out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < q.nbytes / 4


def damaged(part, index, value):
    matrix = sp.csc_matrix(CLEAN["A"])
    getattr(matrix, part)[index] = value
    return matrix


@pytest.mark.parametrize(
    ("name", "bad"),
    [
        ("P", np.eye(2)), ("P", np.ones((3, 2))), ("P", np.ones(3)), ("P", 1.0), ("P", np.ones((2, 2, 3, 3))),
        ("P", CLEAN["P"] + 0j), ("P", sp.csc_matrix(CLEAN["P"] + 1j)),
        ("q", None), ("q", np.ones((2, 3, 1))), ("q", ["1", "2", "3"]), ("q", [1, None, 3]),
        ("q", [[1, 2, 3], [1, 2]]), ("q", sp.csr_matrix(np.ones((1, 3)))), ("q", {"x": 1}),
        ("A", np.ones((2, 4))), ("A", damaged("indices", 0, 2)), ("A", damaged("indices", 0, -1)),
        ("A", damaged("indptr", 1, 10**9)), ("A", damaged("indptr", 0, 1)),
        ("A", pf.SparseBatch(sp.csc_matrix(CLEAN["A"]), np.ones((2, 5)))),
        ("A", pf.SparseBatch(CLEAN["A"], np.ones((2, 6)))),
        ("l", np.ones(3)), ("u", np.ones((3, 2))), ("lb", np.ones(1)),
        ("ub", np.ma.array([1, 2, 3], mask=[0, 1, 0])),
        ("c", np.ones((2, 1, 1))), ("c", np.ones(3)), ("l1", np.ones(2)), ("soft", 1.0),
    ],
)  # fmt: skip
def test_a_bad_argument_is_named(name, bad):
    with pytest.raises(ValueError, match=rf"\b{name}\b.*expected"):
        pf.solve(**CLEAN | {name: bad})


def test_row_bounds_need_rows():
    with pytest.raises(ValueError, match=r"\bl\b"):
        pf.solve(np.eye(2), [1, 1], l=[0, 0])
