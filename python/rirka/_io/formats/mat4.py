"""MATLAB's version 4 format."""

import struct
from functools import partial

import numpy as np

from ..._types import Array, Matrix
from ..limits import FileFault, check_shape
from ..variable import Variable, Variables, as_float, text_variable
from .entries import from_triplets, whole

_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_TEXT, _SPARSE = 1, 2
_HEADER = 20


def byte_order(data: bytes | memoryview) -> str | None:
    """The byte order of the variable that starts here, or None if none does."""
    for order, machine in (("<", 0), (">", 1)) if len(data) >= _HEADER else ():
        code, rows, columns, imaginary, name = struct.unpack_from(order + "5i", data)
        known = code // 100 == 10 * machine and code // 10 % 10 < len(_TYPES) and code % 10 <= 2
        if known and min(rows, columns) >= 0 and imaginary in (0, 1) and 1 < name < 4096:
            return order
    return None


def read(data: memoryview) -> Variables:
    variables = {}
    while len(data):
        order = byte_order(data)
        if order is None:
            raise FileFault("the header of a variable is cut short or damaged")
        code, rows, columns, imaginary, name_size = struct.unpack_from(order + "5i", data)
        dtype = np.dtype(order + _TYPES[code // 10 % 10])
        start = _HEADER + name_size
        end = start + rows * columns * dtype.itemsize * (1 + imaginary)
        name = bytes(data[_HEADER:start]).rstrip(b"\0").decode("latin-1")
        if end > len(data):
            raise FileFault(f"it is cut short inside {name!r}: copy or export it again")
        parts = np.frombuffer(data[start:end], dtype).reshape(1 + imaginary, columns, rows)
        variables[name] = (
            text_variable(partial(_matrix, parts, False))
            if code % 10 == _TEXT
            else Variable("matrix", partial(_matrix, parts, code % 10 == _SPARSE))
        )
        data = data[end:]
    return variables


def _matrix(parts: Array, sparse: bool) -> Matrix:
    check_shape(*parts.shape)
    table = as_float(*parts).T
    if not sparse:
        return table
    # Rows of (row, column, real[, imaginary]); the last one holds the size.
    if len(table) == 0 or table.shape[1] not in (3, 4) or np.iscomplexobj(table):
        raise FileFault("a sparse matrix is damaged")
    rows, columns = map(int, whole(table[-1, :2], "sizes"))
    return from_triplets(np.c_[table[:-1, :2], as_float(*table[:-1, 2:].T)], (rows, columns))
