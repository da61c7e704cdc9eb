"""`proxflock solve MODEL --scenarios TABLE.csv`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

# Each variable is pulled towards 100, and held by a row of its own.
MODEL = """NAME
ROWS
 N COST
 E EQUAL
 L BELOW
 G ABOVE
 G BAND
COLUMNS
 X1 COST -100 EQUAL 1
 X2 COST -100 BELOW 1
 X3 COST -100 ABOVE 1
 Größe COST -100 BAND 1
RHS
 RHS EQUAL 1 BELOW 2
 RHS ABOVE 3 BAND 4
RANGES
 RANGE BAND 10
QUADOBJ
 X1 X1 1
 X2 X2 1
 X3 X3 1
 Größe Größe 1
ENDATA
"""


@pytest.fixture
def table(tmp_path):
    (tmp_path / "model.mps").write_text(MODEL, encoding="utf-8")

    def arguments(text, encoding="utf-8", model="model.mps"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return "solve", model, "--scenarios", "table.csv"

    return arguments


@pytest.mark.parametrize(
    ("column", "value", "x"),
    [
        ("rhs:EQUAL", 7, [7, 2, 100, 14]),
        ("rhs:BELOW", 200, [1, 100, 100, 14]),
        ("rhs:ABOVE", 200, [1, 2, 200, 14]),
        ("rhs:BAND", 20, [1, 2, 100, 30]),
        ("rhs:BAND", 200, [1, 2, 100, 200]),
        ("u:BAND", "inf", [1, 2, 100, 100]),
        ("l:ABOVE", 150, [1, 2, 150, 14]),
        ("q:X3", -50, [1, 2, 50, 14]),
        ("lb:X3", 120, [1, 2, 120, 14]),
        ("ub:X2", 1, [1, 1, 100, 14]),
        ("A:BELOW:X2", 4, [1, 0.5, 100, 14]),
        ("P:X3:X3", 2, [1, 2, 50, 14]),
        ("l1:X3", 30, [1, 2, 70, 14]),
        ("soft_linear:BELOW", 10, [1, 90, 100, 14]),
        ("soft_quadratic:BELOW", 1, [1, 51, 100, 14]),
    ],
)
def test_a_cell_replaces_its_entry_and_an_empty_one_keeps_it(cli, table, column, value, x):
    results = cli.json(*table(f"name,{column}\nchanged,{value}\nkept,\n"))
    assert [result["name"] for result in results] == ["changed", "kept"]
    assert_allclose([result["x"] for result in results], [x, [1, 2, 100, 14]], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("rhs:EQUAL,ub:Größe\n1234.5,\n0.25,6.5", "utf-8"),
        ("rhs:EQUAL;ub:Größe\r\n1234,5;\r\n0,25;6,5\r\n", "utf-8-sig"),
        ("rhs:EQUAL;ub:Größe\r1.234,5\r25 %;6,500\r", "cp1252"),
        ("RHS:equal\tUB:GRÖßE\n1 234,5\t\n0,25\t6,5\n", "utf-16"),
        ('"rhs:EQUAL","ub:Größe"\n"1234,5",""\n"0,25","6,5"\n', "utf-8"),
        ('rhs:EQUAL, ub: Größe\n"1,234.5", \n2.5E-1, 6.5\n', "utf-8"),
        ("sep=;\nq: a sweep, 2nd try;;\n;;\n;rhs:EQUAL;ub:Größe;\n\n;1234,5;;\n;;;\n;0,25;6,5;\n\n", "utf-8"),
        (",rhs:EQUAL,ub:Größe\n0,1234.5,\n,rhs:EQUAL,ub:Größe\n# a note\n1,0.25,6.5\n", "utf-8"),
        ("id,rhs:EQUAL,ub:Größe\na,1234.5,\nb,0.25,6.5\nTotal,1234.75,6.5\n", "utf-8"),
        ("# a sweep\n# name,rhs:EQUAL,ub:Größe\nb,1.2345e+03,\nc,0.25,6.5\n", "utf-8"),
        ("# rhs:EQUAL ub:Größe\n1.2345e+03 inf\n2.5e-01 6.5e+00\n", "utf-8"),
        (",name,rhs:EQUAL,ub:Größe\n4,a,1234.5,\n2,b,0.25,6.5\n", "utf-8"),
        ("case,rhs:EQUAL,remark,ub:Größe\na,1234.5,as in 2020,\nb,0.25,,6.5\n", "utf-8"),
    ],
)
def test_tables_as_spreadsheets_save_them(cli, table, text, encoding):
    x = [result["x"] for result in cli.json(*table(text, encoding))]
    assert_allclose(x, [[1234.5, 2, 100, 14], [0.25, 2, 100, 6.5]], atol=1e-6)


def test_spaces_between_known_headers_group_no_thousands(cli, table):
    assert_allclose(cli.json(*table("rhs:EQUAL rhs:ABOVE\n7 200\n"))[0]["x"], [7, 2, 200, 14], atol=1e-6)


def test_an_ambiguous_number_needs_evidence_or_the_option(cli, table):
    def first(*arguments):
        return cli.json(*arguments)[0]["x"][0]

    assert "--decimal" in cli.error(*table("rhs:EQUAL\n1,250\n"))
    assert "--decimal" in cli.error(*table("rhs:EQUAL;c\n1.250;0,5\n"))
    assert first(*table("rhs:EQUAL\n1,250\n"), "--decimal", "point") == pytest.approx(1250)
    assert first(*table("rhs:EQUAL\n1,250\n"), "--decimal", "comma") == pytest.approx(1.25)
    assert first(*table("rhs:EQUAL\n1,250\n0,5\n")) == pytest.approx(1.25)
    assert first(*table("rhs:EQUAL;c\n1.250;1.000,5\n")) == pytest.approx(1250)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("q:X1,rhs:BELWO\n1,2\n", ':1: unknown column "rhs:BELWO"; did you mean "rhs:BELOW"?'),
        ("Title\nqq:X1;qq:X2\n1;2\n", ':2: unknown column "qq:X1"; did you mean "q:X1"?'),
        ("X2\n1\n", ':1: unknown column "X2"; did you mean "q:X2"?'),
        ("A:BELOW:X22\n1\n", ':1: unknown column "A:BELOW:X22"; did you mean "A:BELOW:X2"?'),
        ("A:BELOW:X1\n1\n", ':1: column "A:BELOW:X1": the model stores no such entry'),
        ("q:X1,Q:x1\n1,2\n", ':1: the columns "q:X1" and "Q:x1" name the same entry'),
        ("q:X1,q:X2\n1,2\n\n3,#N/A\n", ':4: column "q:X2": expected a number or an empty cell, got "#N/A"'),
        ("q:X1,q:X2\n1,2026-03\n", ':2: column "q:X2": expected a number'),
        ("q:X1,q:X2\n1,5,2,5\n", ':2: cell 3, "2", has no header'),
        ('name,q:X1\n"open,1\nb,2\n', ":2: a quote is never closed"),
        ("name,q:X11\nb,1\nc,2\n", ':1: unknown column "q:X11"'),
        ("# q:X1,q:X22\n1,2\n", ':1: unknown column "q:X22"'),
        ("index,q:X1\n0,1\n", ':1: unknown column "index"; a header names an entry of the model'),
        ("1.5,2\n3,4\n", ":1: the first row must name the columns"),
        ("q:X1\n", ":1: the table has no rows"),
        ("", ": the table is empty"),
    ],
)
def test_bad_tables(cli, table, text, message):
    assert f"table.csv{message}" in cli.error(*table(text))


def test_a_model_without_names_goes_by_index(cli, table, tmp_path):
    np.savez(tmp_path / "model", P=[[2, 1], [1, 2]], q=[-3, -3], A=np.eye(2), l=[-np.inf, -9], u=[9, 9])
    results = cli.json(*table("rhs:0,P:1:0,c\n0,,\n,0,10\n", model="model.npz"))
    assert_allclose([result["x"] for result in results], [[0, 1.5], [1.5, 1.5]], atol=1e-7)
    assert results[1]["objective"] == pytest.approx(5.5)
    assert "use l: or u:" in cli.error(*table("rhs:1\n0\n", model="model.npz"))
    assert "index from 0" in cli.error(*table("q:X1\n0\n", model="model.npz"))


def test_entries_of_a_matrix_that_is_stored_twice_over(cli, table, tmp_path):
    P = {"P_data": [1, 1, 1, 1, 2], "P_indices": [0, 0, 1, 0, 1], "P_indptr": [0, 3, 5], "P_shape": [2, 2]}
    np.savez(tmp_path / "model", **P, q=[-3, -6])
    results = cli.json(*table("P:0:0,P:0:1,P:1:1\n3,0,\n,-1,5\n", model="model.npz"))
    expected = [np.linalg.solve(matrix, [3, 6]) for matrix in ([[3, 0], [0, 2]], [[2, -1], [-1, 5]])]
    assert_allclose([result["x"] for result in results], expected, atol=1e-7)
