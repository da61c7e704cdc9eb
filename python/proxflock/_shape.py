"""The shape of a batch that has cones."""

from typing import Any, Self


class ConicShape(tuple[int, int, int, bool]):
    """(count, variables, rows, batched), which unpacks like any other shape, with the rows of G beside it."""

    cone_rows: int

    def __new__(cls, shape: tuple[int, int, int, bool], cone_rows: int) -> Self:
        made = super().__new__(cls, shape)
        made.cone_rows = cone_rows
        return made

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self), self.cone_rows


def cone_rows_of(shape: tuple[int, int, int, bool]) -> int:
    return shape.cone_rows if isinstance(shape, ConicShape) else 0


def require_shape(lead: str, wanted: tuple[int, int, int, bool], found: tuple[int, int, int, bool]) -> None:
    """Raises a ValueError that starts with `lead`, unless the shapes agree, in their cones too."""
    if found != wanted:
        raise ValueError(f"{lead} (count, variables, rows, batched) {wanted}, got {found}")
    if cone_rows_of(found) != cone_rows_of(wanted):
        raise ValueError(f"{lead} {cone_rows_of(wanted)} entries in w, got {cone_rows_of(found)}")
