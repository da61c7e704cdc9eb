"""Solving in one call."""

from collections.abc import Callable, Iterable
from typing import Any, Unpack

from proxflock import _core
from proxflock._call import Keywords, WarmStart, finish, make_batch, make_room, make_start
from proxflock._data import Matrix, Vector
from proxflock._info import Info
from proxflock._options import Options, make_options
from proxflock._problem import Problem
from proxflock._result import Result


def _run(
    entry: Callable[..., tuple[Info, bytes | None]],
    arrays: dict[str, Any],
    warm_start: WarmStart,
    out: Result | None,
    keywords: dict[str, Any],
) -> Result:
    batch, sense = make_batch(arrays, keywords)
    options, bar = make_options(keywords)
    shape = batch.shape()
    result = make_room(shape, out)
    arguments = (batch, options, make_start(warm_start, shape[0]), result.arrays())
    report = entry(*arguments) if bar is None else bar.run(shape[0], entry, *arguments)
    return finish(result, report, sense, batch)


def solve(
    P: Matrix | Problem | None,
    q: Vector | None = None,
    A: Matrix | None = None,
    l: Vector | None = None,
    u: Vector | None = None,
    lb: Vector | None = None,
    ub: Vector | None = None,
    c: Vector = 0.0,
    *,
    warm_start: WarmStart = None,
    out: Result | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Minimises 1/2 x'Px + q'x + c subject to l <= Ax <= u and lb <= x <= ub, for each instance of a batch.

    An array with one more leading axis varies by instance; one without is shared. A matrix is a dense array,
    a SciPy matrix or a `SparseBatch`, and `P=None` is an LP. A bound may be a scalar; None, infinity and a
    magnitude of 1e20 or more mean no bound. `solve(problem)` takes the arrays from a `Problem`.

    With `G`, `h` and `cones`, Gx + h lies in second-order cones of those sizes: `s[0] >= |s[1:]|` in each.
    The other keywords are `l1`, `l1_center`, `soft`, `level`, `theta` and those of `Options`.

    A bad value gives its instance a status. A bad shape, pattern or option raises ValueError.
    """
    arrays = {"P": P, "q": q, "A": A, "l": l, "u": u, "lb": lb, "ub": ub, "c": c}
    return _run(_core.solve, arrays, warm_start, out, dict(keywords))


def find_feasible(
    P: Matrix | Problem | None,
    q: Vector | None = None,
    A: Matrix | None = None,
    l: Vector | None = None,
    u: Vector | None = None,
    lb: Vector | None = None,
    ub: Vector | None = None,
    c: Vector = 0.0,
    *,
    warm_start: WarmStart = None,
    out: Result | None = None,
    **keywords: Unpack[Keywords],
) -> Result:
    """Finds a feasible point that costs at most `level`, a number or one for each instance.

    The arguments are those of `solve`. The status is `FEASIBLE`, or says why there is no such point.
    """
    arrays = {"P": P, "q": q, "A": A, "l": l, "u": u, "lb": lb, "ub": ub, "c": c}
    return _run(_core.find_feasible, arrays, warm_start, out, dict(keywords))


def solve_many(problems: Iterable[Problem], **options: Unpack[Options]) -> list[Result]:
    """Solves QPs of any patterns, batching those that match, and returns their results in order."""
    settings, bar = make_options(options)
    batches, senses, results = [], [], []
    for index, problem in enumerate(problems):
        try:
            if not isinstance(problem, Problem):
                raise ValueError(f"expected a Problem, got {type(problem).__name__}")
            batch, sense = make_batch({"P": problem, "c": 0.0}, {})
            results.append(Result.empty(batch.shape()))
        except ValueError as error:
            raise ValueError(f"problems[{index}]: {error}") from None
        batches.append(batch)
        senses.append(sense)
    arguments = (batches, settings, [result.arrays() for result in results])
    total = sum(result.shape[0] for result in results)
    reports = _core.solve_many(*arguments) if bar is None else bar.run(total, _core.solve_many, *arguments)
    return [finish(*parts) for parts in zip(results, reports, senses, batches, strict=True)]
