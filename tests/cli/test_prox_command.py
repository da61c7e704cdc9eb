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
        ("1,2\n3,4\n", ["l1", "x.csv", "--gamma", 1], "x.csv"),
    ],
)
def test_bad_input_is_named(cli, table, arguments, message):
    (cli.folder / "x.csv").write_text(table)
    assert message in cli.error("prox", *arguments)
