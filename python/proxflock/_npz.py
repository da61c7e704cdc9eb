"""A `Problem`'s fields in .npz files, in the layout that the command line also reads."""

import math
import os
import secrets
import zipfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from proxflock import _core
from proxflock._cones import as_sizes
from proxflock._convert import AXES, as_values
from proxflock._data import Soft, SparseBatch

FORMAT_VERSION = 2
"""The newest. Only a file with cones is written with it: an older reader would ignore them."""
_CSC_PARTS = ("data", "indices", "indptr", "shape")
_SOFT_KEYS = ("soft_linear", "soft_quadratic")
_NAME_KEYS = ("row_names", "variable_names")

_Arrays = dict[str, NDArray[Any]]


def _names(*, with_cones: bool) -> list[str]:
    return [name for name in AXES if with_cones or name not in ("G", "h")]


def _keys(*, with_cones: bool) -> set[str]:
    names = _names(with_cones=with_cones)
    parts = (f"{name}_{part}" for name in names if AXES[name] == 2 for part in (*_CSC_PARTS, "format"))
    return {"format_version", "maximize", "name", "cones", *names, *parts, *_SOFT_KEYS, *_NAME_KEYS}


def write(path: str | os.PathLike[str], fields: dict[str, Any]) -> None:
    """Writes fields that hold NumPy arrays and CSC matrices."""
    arrays: dict[str, Any] = {"format_version": 1, "maximize": bool(fields["maximize"])}
    if fields["cones"]:
        arrays |= {"format_version": FORMAT_VERSION, "cones": np.array(fields["cones"], np.int32)}
    for name in _names(with_cones="cones" in arrays):
        array = fields[name]
        if isinstance(array, SparseBatch) or sp.issparse(array):
            matrix, values = (
                (array.pattern, array.values) if isinstance(array, SparseBatch) else (array, array.data)
            )
            parts = (values, matrix.indices, matrix.indptr, matrix.shape)
            arrays |= {f"{name}_{key}": part for key, part in zip(_CSC_PARTS, parts, strict=True)}
        else:
            arrays[name] = array
    if (soft := fields["soft"]) is not None:
        arrays |= zip(_SOFT_KEYS, (soft.linear, soft.quadratic), strict=True)
    for key in ("name", *_NAME_KEYS):
        if (text := fields[key]) is not None and len(text):
            arrays[key] = np.array(text if key == "name" else list(text), dtype=str)
    _write_whole(Path(path), {key: array for key, array in arrays.items() if array is not None})


def _write_whole(path: Path, arrays: dict[str, Any]) -> None:
    if path.exists() and not path.is_file():  # A device or a pipe must not be replaced.
        with path.open("wb") as file:
            np.savez_compressed(file, **arrays)
        return
    path = path.resolve()
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            np.savez_compressed(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def read(file: BinaryIO) -> tuple[dict[str, Any], list[str]]:
    """The fields of a problem or a batch, and the keys of the arrays that are no part of it."""
    try:
        arrays, others = _unpack(file)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"not a readable .npz file: {error}") from None
    fields = _fields(arrays, others)
    return fields, sorted([*arrays, *others])


def _declared_bytes(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    """The size of a member as doubles, from its header alone."""
    with archive.open(member) as stream:
        version = np.lib.format.read_magic(stream)
        header = (
            np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = header(stream)
    if dtype.hasobject:
        raise ValueError(
            f"{member.filename}: holds pickled objects; save plain arrays, and a matrix by its parts"
        )
    if math.prod(shape) * dtype.itemsize > member.file_size:
        raise ValueError(f"{member.filename}: holds fewer values than its shape {shape} needs")
    return math.prod(shape) * max(dtype.itemsize, 8)


def _check_sizes(sizes: dict[str, int]) -> None:
    for key, size in sizes.items():
        if size > _core.MAX_ARRAY_BYTES:
            raise ValueError(f"{key}: it unpacks to {size} bytes, past the limit of {_core.MAX_ARRAY_BYTES}")
    needed, memory = sum(sizes.values()), os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if needed > memory:
        raise ValueError(f"its arrays need {needed} bytes, and the limit here is {memory}")


def _unpack(file: BinaryIO) -> tuple[_Arrays, list[str]]:
    """The arrays that a problem may have, and the keys of the others, which are never opened."""
    with zipfile.ZipFile(file) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        known = _keys(with_cones="cones" in members)
        _check_sizes({key: _declared_bytes(archive, members[key]) for key in members if key in known})
        arrays = {}
        for key in members.keys() & known:
            with archive.open(members[key]) as stream:
                arrays[key] = np.lib.format.read_array(stream)
        return arrays, sorted(members.keys() - known)


def _whole_numbers(key: str, array: NDArray[Any]) -> NDArray[np.int64]:
    values = as_values(key, array)
    if not ((values >= 0) & (values < 2**31) & (values == np.floor(values))).all():
        raise ValueError(f"{key}: expected whole numbers from 0 to {2**31 - 1}")
    return np.asarray(values, np.int64).ravel()


def _number(arrays: _Arrays, key: str, default: int) -> int:
    values = _whole_numbers(key, arrays.pop(key, np.array(default)))
    if values.size != 1:
        raise ValueError(f"{key}: expected one number, got {values.size}")
    return int(values[0])


def _sparse(arrays: _Arrays, name: str) -> Any:
    keys = [f"{name}_{part}" for part in _CSC_PARTS]
    if name in arrays:
        raise ValueError(f"{name}: expected a dense array or the parts of a sparse one, got both")
    if missing := [key for key in keys if key not in arrays]:
        raise ValueError(f"{name}: expected {', '.join(missing)} too")
    if (layout := _texts(f"{name}_format", arrays.pop(f"{name}_format", np.array("csc")))) != ["csc"]:
        raise ValueError(f'{name}_format: expected "csc", got {", ".join(layout)}; convert it with tocsc()')
    values = as_values(keys[0], arrays.pop(keys[0]))
    indices, offsets, shape = (_whole_numbers(key, arrays.pop(key)) for key in keys[1:])
    if shape.size != 2 or shape.max() > _core.MAX_FILE_DIMENSION:
        raise ValueError(
            f"{keys[3]}: expected two numbers of at most {_core.MAX_FILE_DIMENSION}, got {shape}"
        )
    if offsets.size != shape[1] + 1 or offsets[0] != 0 or offsets[-1] != indices.size:
        raise ValueError(f"{keys[2]}: expected {shape[1] + 1} CSC offsets, from 0 to {indices.size}")
    if values.ndim not in (1, 2) or values.shape[-1] != indices.size:
        raise ValueError(f"{keys[0]}: expected {indices.size} values for each instance, got {values.shape}")
    data = values if values.ndim == 1 else np.ones(indices.size)
    matrix = sp.csc_matrix((data, indices, offsets), shape=tuple(shape))
    return matrix if values.ndim == 1 else SparseBatch(matrix, values)


def _texts(key: str, array: NDArray[Any]) -> list[str]:
    if array.size and array.dtype.kind not in "SU":
        raise ValueError(f"{key}: expected strings, got {array.dtype}")
    return [text.decode(errors="replace") if isinstance(text, bytes) else str(text) for text in array.flat]


def _fields(arrays: _Arrays, others: list[str]) -> dict[str, Any]:
    """Takes the arrays that it uses out of `arrays`."""
    if not 1 <= (version := _number(arrays, "format_version", 1)) <= FORMAT_VERSION:
        raise ValueError(
            f"format_version: expected 1 to {FORMAT_VERSION}, got {version}; a newer proxflock may read it"
        )
    if "q" not in arrays:
        found = ", ".join(sorted([*arrays, *others])) or "none"
        raise ValueError(f"q: expected an array of that name, found {found}")
    fields: dict[str, Any] = {"P": None, "maximize": bool(_number(arrays, "maximize", 0))}
    names = _names(with_cones="cones" in arrays)
    if "cones" in arrays:
        sizes = arrays.pop("cones")  # Other programs store a vector as a row or a column.
        fields["cones"] = tuple(as_sizes(np.atleast_1d(sizes.squeeze()).tolist()).tolist())
    for name in names:
        if AXES[name] == 2 and any(f"{name}_{part}" in arrays for part in _CSC_PARTS):
            fields[name] = _sparse(arrays, name)
    fields |= {key: as_values(key, arrays.pop(key))[()] for key in (*names, *_SOFT_KEYS) if key in arrays}
    if fields.keys() & _SOFT_KEYS:
        fields["soft"] = Soft(*(fields.pop(key, None) for key in _SOFT_KEYS))
    fields |= {key: _texts(key, arrays.pop(key)) for key in _NAME_KEYS if key in arrays}
    if "name" in arrays and arrays["name"].size == 1:  # A Problem has no names for its instances.
        (fields["name"],) = _texts("name", arrays.pop("name"))
    return fields
