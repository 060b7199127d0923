"""Turns what users pass into validated matrices and numbers."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _core
from .._errors import InvalidSystemError
from .._types import Array, Matrix

_INDEX_LIMIT = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Owned:
    """A matrix that no user holds, and that `numeric` therefore need not copy."""

    matrix: Matrix


def shape_text(matrix: Matrix) -> str:
    return " x ".join(map(str, matrix.shape))


def to_dense(matrix: Matrix) -> Array:
    return np.asarray(matrix.toarray() if sp.issparse(matrix) else matrix)


def numeric(name: str, value: Any) -> Matrix:
    """A finite float64 or complex128 copy: a canonical CSC array if sparse, else an ndarray."""
    owned = isinstance(value, Owned)
    value = value.matrix if owned else value
    if np.ma.is_masked(value):
        raise InvalidSystemError(f"{name} has masked entries: fill them with numbers")
    try:
        matrix = value if sp.issparse(value) else np.asarray(value)
    except ValueError as error:
        raise InvalidSystemError(f"{name} is not a matrix: its rows differ in length") from error
    if matrix.dtype.kind not in "biufc":
        raise InvalidSystemError(
            f"{name} must be an array or sparse matrix of numbers, not {type(value).__name__} "
            f"with entries of type {matrix.dtype}"
        )
    if matrix.ndim > 2:
        raise InvalidSystemError(f"{name} must have two dimensions, but is {shape_text(matrix)}")
    dtype = complex if matrix.dtype.kind == "c" else float
    if sp.issparse(matrix) and matrix.ndim == 2:
        matrix = _canonical(name, matrix, dtype, owned)
        values = matrix.data
    else:
        matrix = values = np.array(to_dense(matrix), dtype=dtype)
    if not np.isfinite(values).all():
        entries = sp.coo_array(matrix if matrix.ndim == 2 else np.atleast_2d(matrix))
        k = int(np.argmin(np.isfinite(entries.data)))
        raise InvalidSystemError(
            f"{name} holds NaN or infinity, first at row {entries.row[k]}, column "
            f"{entries.col[k]} (counting from 0): every entry must be finite"
        )
    return matrix


def _canonical(name: str, matrix: Matrix, dtype: type, owned: bool) -> Matrix:
    if max(matrix.nnz, *matrix.shape) > _INDEX_LIMIT:
        raise InvalidSystemError(f"{name} has more than {_INDEX_LIMIT} rows or entries, the limit")
    if not (owned and matrix.format == "csc" and matrix.data.flags.writeable):
        matrix = matrix.copy()
    try:
        # SciPy's conversions trust the indices, and crash on bad ones.
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
    except ValueError as error:
        raise InvalidSystemError(f"{name} is a damaged sparse matrix: {error}") from error
    matrix = sp.csc_array(matrix.astype(dtype, copy=False))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    matrix.indices = matrix.indices.astype(np.int32, copy=False)
    matrix.indptr = matrix.indptr.astype(np.int32, copy=False)
    return matrix


def square(name: str, value: Any, size: int | None = None) -> Matrix:
    matrix = numeric(name, value)
    if matrix.ndim < 2 and matrix.size == 1:
        matrix = matrix.reshape(1, 1)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise InvalidSystemError(
            f"{name} must be square with at least one row, but is {shape_text(matrix)}"
        )
    if size is not None and matrix.shape[0] != size:
        raise InvalidSystemError(f"{name} must be {size} x {size}, but is {shape_text(matrix)}")
    return matrix


def port(name: str, value: Any, states: int, state_axis: int) -> Array:
    """B (states along axis 0) or C (along axis 1), dense. A vector is one port."""
    matrix = given = numeric(name, value)
    if matrix.ndim < 2:
        matrix = matrix.reshape((-1, 1) if state_axis == 0 else (1, -1))
    if matrix.shape[state_axis] != states or matrix.shape[1 - state_axis] == 0:
        wanted = f"{states} x m with m >= 1" if state_axis == 0 else f"p x {states} with p >= 1"
        hint = ": pass its transpose" if matrix.shape[1 - state_axis] == states > 1 else ""
        raise InvalidSystemError(f"{name} must be {wanted}, but is {shape_text(given)}{hint}")
    return to_dense(matrix)


def feedthrough(value: Any, outputs: int, inputs: int) -> Array:
    """D, for which nothing, an empty matrix and a scalar zero all mean zero."""
    matrix = numeric("D", 0 if value is None else value)
    if math.prod(matrix.shape) == 0 or (math.prod(matrix.shape) == 1 and not matrix.sum()):
        return np.zeros((outputs, inputs))
    if matrix.ndim < 2 and min(outputs, inputs) == 1 and matrix.size == outputs * inputs:
        matrix = matrix.reshape(outputs, inputs)
    if matrix.shape != (outputs, inputs):
        raise InvalidSystemError(
            f"D must be {outputs} x {inputs} (outputs x inputs), but is "
            f"{shape_text(matrix) or 'a nonzero scalar'}"
        )
    return to_dense(matrix)


def whole_number(name: str, value: Any, low: int, high: int = _INDEX_LIMIT) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        limits = f"of at least {low}" if high == _INDEX_LIMIT else f"from {low} to {high}"
        raise InvalidSystemError(f"{name} must be a whole number {limits}, not {value!r}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_) and value not in (0, 1, None):
        raise InvalidSystemError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def fraction(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InvalidSystemError(f"{name} must be a number between 0 and 1, not {value!r}")
    return float(value)


def names(kind: str, given: Any, count: int) -> tuple[str, ...]:
    listed = (given,) if isinstance(given, str) else tuple(given)
    if len(listed) not in (0, count) or not all(isinstance(name, str) for name in listed):
        raise InvalidSystemError(f"{kind} must be {count} texts, one for each port, not {given!r}")
    return listed


def sampling_time(dt: Any) -> float | None:
    """Zero means continuous time, as in other packages."""
    if dt is None or dt is True:
        return dt
    if not isinstance(dt, Real) or not 0 <= float(dt) < math.inf:
        raise InvalidSystemError(f"dt must be a positive sampling time, or None, not {dt!r}")
    return float(dt) or None


def is_symmetric(matrix: Matrix, conjugate: bool = False, share: float = 0.0) -> bool:
    """Entry by entry, up to the rounding errors of an assembly and this share of the entry."""
    test = _core.complex_symmetry if np.iscomplexobj(matrix) else _core.real_symmetry
    return test(for_core(matrix), conjugate, share)


def is_hermitian(matrix: Matrix, precision: float = 0.0) -> bool:
    """Equal entries that round apart differ by a whole unit of their last digit."""
    return is_symmetric(matrix, conjugate=True, share=4 * precision)


def for_core(matrix: Matrix) -> Matrix:
    """In compressed columns with sorted rows, without a copy where it already is."""
    columns = sp.csc_array(matrix)
    return columns if columns.has_sorted_indices else columns.sorted_indices()


def printable(text: object) -> str:
    """Names from files must not carry escape sequences to a terminal, or into a file."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def triangle_of(matrix: Matrix) -> int:
    """1 for an upper one with entries off the diagonal, -1 for a lower one, and else 0."""
    if sp.issparse(matrix) and matrix.format == "csc":  # mostly one column settles it
        for middle in (matrix.shape[0] * eighths // 8 for eighths in (4, 3, 5, 2, 6)):
            column = slice(*matrix.indptr[middle : middle + 2])
            rows = matrix.indices[column][matrix.data[column] != 0]
            if rows.min(initial=middle) < middle < rows.max(initial=middle):
                return 0
    entries = sp.coo_array(matrix)
    offsets = (entries.col - entries.row)[entries.data != 0]
    return int(offsets.max(initial=0) > 0) - int(offsets.min(initial=0) < 0)
