"""The `prox` subcommand."""

import pytest

TABLE = "name,a,b\nfirst,3,-4\n=second,0.5,0\n"


@pytest.mark.parametrize(
    ("arguments", "first", "second"),
    [
        (["l1", "--gamma", 1], "2,-3", "0,0"),
        (["l2", "--gamma", 2.5], "1.5,-2", "0,0"),
        (["l0", "--gamma", 4.5], "0,-4", "0,0"),
        (["box", "--lower", -1, "--upper", 2], "2,-1", "0.5,0"),
        (["cone"], "3.5,-3.5", "0.5,0"),
    ],
)
def test_an_operator_acts_on_each_row(cli, arguments, first, second):
    (cli.folder / "x.csv").write_text(TABLE)
    header, *rows = cli("prox", arguments[0], "x.csv", *arguments[1:]).stdout.splitlines()
    assert header == "name,a,b"
    assert [row.split(",", 1)[1] for row in rows] == [first, second]
    assert not rows[1].startswith("=")


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (TABLE, ["l3", "x.csv", "--gamma", 1], "l0, l1, l2, box or cone"),
        (TABLE, ["cone", "x.csv", "--gamma", 1], "takes no --gamma"),
        (TABLE, ["l1", "x.csv"], "needs --gamma"),
        (TABLE, ["box", "x.csv", "--lower", 1, "--upper", 0], "lower"),
    ],
)
def test_bad_input_is_named(cli, table, arguments, message):
    (cli.folder / "x.csv").write_text(table)
    assert message in cli.error("prox", *arguments)


def shrink(cli, table, *options, code=0):
    (cli.folder / "x.csv").write_text(table, encoding="utf-8")
    return cli("prox", "l1", "x.csv", "--gamma", 1, *options, code=code)


@pytest.mark.parametrize(
    ("table", "result"),
    [
        ("id,size\n7,40\n8,15\n", "name,size\n7,39\n8,14\n"),
        ("label\tsize\nash\t40\n", "name,size\nash,39\n"),
        ("size\n7,5\n8,25\n", "size\n6.5\n7.25\n"),
        ("size\n7 500\n8\n", "size\n7499\n7\n"),
        ("name,a\nrun 1 of 2,4\nrun 2 of 2,5\n", "name,a\nrun 1 of 2,3\nrun 2 of 2,4\n"),
        ("a;b\n7,5;2,5\n", "a,b\n6.5,1.5\n"),
        ("name,1990,2000\nash,4,-3\n", "name,1990,2000\nash,3,-2\n"),
        (",0,1\n0,4.5,-3\n1,2,6\n", "name,0,1\n0,3.5,-2\n1,1,5\n"),
        ("Unnamed: 0,tree,a\n3,ash,4\n9,elm,5\n", "name,a\nash,3\nelm,4\n"),
        ('"","name","a"\n"1","ash",4\n', "name,a\nash,3\n"),
        (",a\n,4\n", "a\n3\n"),
        ("# a b\n4.0e+00 -3.0e+00\n", "a,b\n3,-2\n"),
        ("# a,b\n4 6\n", "a,b\n3,5\n"),
        ("# a,b\n4,6\n", "a,b\n3,5\n"),
        ("Sizes, by tree, in metres\n\na,b\n4,-3\n", "a,b\n3,-2\n"),
        ("Exported,2024\n,Young,Old\nname,a,b\nash,4,-3\n", "name,a,b\nash,3,-2\n"),
        ("| name | a |\n|:-----|--:|\n| ash  | 4 |\n", "name,a\nash,3\n"),
    ],
)
def test_the_delimiter_and_the_header_follow_from_the_numbers(cli, table, result):
    done = shrink(cli, table)
    assert (done.stdout, done.stderr) == (result, "")


@pytest.mark.parametrize(
    ("table", "result", "warning"),
    [
        ("4.5,2,3\n4.5,2,3\n", "3.5,1,2\n3.5,1,2\n", ":1: there is no header"),
        ("# made by a script\n  4  -3\n 10   2\n", "3,-2\n9,1\n", ":2: there is no header"),
        ("a,note,b\n4,as in 2020,3\n5,,6\n", "a,b\n3,2\n4,5\n", ':1: the column "note" holds no number'),
        ("a,b\n4,3\n,6\n", "a,b\n3,2\n,5\n", ":3: a cell is empty"),
        ("net size\n7 500\n", "net size\n7499\n", ":2: the spaces are read as grouping thousands"),
        ("name,a\nrun 1,\nrun 2,4\n", "name,a\nrun 1,\nrun 2,3\n", ":2: a cell is empty"),
        ("9,8\na,b\n4,3\n", "a,b\n3,2\n", ":1: this row is taken as a title"),
    ],
)
def test_a_doubtful_reading_draws_a_warning(cli, table, result, warning):
    done = shrink(cli, table)
    assert done.stdout == result
    assert f"x.csv{warning}" in done.stderr


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("0,1\n3.5,4\n", ":1: the first row may be a header or data"),
        ("tree,1990,2000\nash,4,3\n", ":1: the first row may be a header or data"),
        (
            "a,b\nm,kg\n4,3\n",
            ':2: column "a": expected a number or an empty cell, got "m"; a table has one row',
        ),
        ("name,a\n,m\nash,4\n", ':2: column "a": expected a number'),
        ("a,b\n4 kg,3\n5 kg,2\n", ':2: column "a": expected a number'),
        ("a,b\n4,3\n1,5,2,5\n", ':3: cell 3, "2", has no header'),
        ("a,b\nNaN,3\nNaN,2\n", ':2: column "a": expected a number'),
        (
            "day,a\n2024-01-31,3\n",
            ':2: column "day": expected a number or an empty cell, got "2024-01-31"; a col',
        ),
        ("name\nash\n", ":1: no column holds numbers"),
    ],
)
def test_an_ambiguous_table_is_refused_at_its_line(cli, table, message):
    assert f"x.csv{message}" in shrink(cli, table, code=2).stderr


def test_the_decimal_mark_is_an_option(cli):
    table = 'a,b\n"3,500",2\n'
    assert "--decimal" in shrink(cli, table, code=2).stderr
    assert shrink(cli, table, "--decimal", "point").stdout == "a,b\n3499,1\n"
    assert shrink(cli, table, "--decimal", "comma").stdout == "a,b\n2.5,1\n"
    assert shrink(cli, "5,25\n3,5\n", "--decimal", "comma").stdout == "4.25\n2.5\n"
