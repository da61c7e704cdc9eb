"""Reading a problem from a file."""

import contextlib
import gzip
import io
import os
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import scipy.sparse as sp

from proxflock import _core, _npz
from proxflock._problem import Problem

_GZIP_MAGIC = b"\x1f\x8b"
_ZIP_MAGIC = b"PK\x03\x04"


def printable(path: str | os.PathLike[str]) -> str:
    """A name that is not valid Unicode must still fit into a message."""
    return os.fspath(path).encode(errors="backslashreplace").decode()


@contextlib.contextmanager
def unpacked(file: io.BufferedReader, name: str) -> Iterator[Any]:
    """The file, or what it holds where it is gzipped."""
    try:
        yield gzip.GzipFile(fileobj=file) if file.peek(len(_GZIP_MAGIC)).startswith(_GZIP_MAGIC) else file
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"{name}: damaged gzip data: {error}") from None


def read(path: str | os.PathLike[str]) -> Problem:
    """Reads an MPS or QPS file, fixed or free and perhaps gzipped, or an .npz file, which may hold a batch.

    P is returned as the file has it, which for MPS is the upper triangle. A malformed file raises ValueError,
    which names it and the line.
    """
    name = printable(path)
    notes: list[str] = []
    with Path(path).open("rb") as file:
        start = file.peek(len(_ZIP_MAGIC))
        if start.startswith(_ZIP_MAGIC) or name.lower().endswith(".npz"):
            problem = _read_npz(file, name, notes)
        else:
            with unpacked(file, name) as stream:
                fields = _core.parse_mps(stream.read, name, notes.append)
            problem = Problem(
                **{**fields, "P": sp.csc_matrix(*fields["P"]), "A": sp.csc_matrix(*fields["A"])}
            )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return problem


def _read_npz(file: BinaryIO, name: str, notes: list[str]) -> Problem:
    try:
        fields, ignored = _npz.read(file)
        problem = Problem(**fields)
        problem.names(*problem.shape[1:3])
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if ignored:
        notes.append(f"{name}: ignored the arrays {', '.join(ignored)}")
    problem.name = problem.name or Path(name).stem
    return problem
