"""Matrix Market files.

SciPy's reader takes 1.5D+03 for 1.5, and doubles a symmetric file that lists both triangles.
"""

import re

import numpy as np
import scipy.sparse as sp

from ..._types import Array, Matrix
from ..limits import FileFault, check_bytes, check_shape
from ..variable import as_float
from .entries import from_triplets
from .text import read_columns

_BANNER = re.compile(r"(?im)^[^\S\n]*%+ ?MatrixMarket\b(.*)$")
_CONTENT_LINE = re.compile(r"(?m)^[^\S\n]*[^%\s].*$")
_VALUE_COLUMNS = {
    "real": 1,
    "double": 1,
    "integer": 1,
    "unsigned-integer": 1,
    "complex": 2,
    "pattern": 0,
}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
#: Two triangles printed from one symmetric matrix agree at least this well.
_MIRROR_TOLERANCE = 1e-12


def has_banner(text: str) -> bool:
    return _BANNER.search(text) is not None


def read(text: str) -> Matrix:
    banner, *others = _BANNER.finditer(text)
    words = banner[1].lower().split()
    if (
        len(words) != 4
        or words[:2] not in (["matrix", "coordinate"], ["matrix", "array"])
        or words[2] not in _VALUE_COLUMNS
        or words[3] not in _SYMMETRIES
        or (words[1], words[2]) == ("array", "pattern")
    ):
        raise FileFault(
            f"its header {banner[0].strip()[:80]!r} is not of the form "
            "'%%MatrixMarket matrix coordinate real general'"
        )
    if any(
        other[1].lower().split()[:2] in (["matrix", "coordinate"], ["matrix", "array"])
        for other in others
    ):
        raise FileFault("it holds several matrices: put each in a file of its own")
    layout, value_columns, symmetry = words[1], _VALUE_COLUMNS[words[2]], words[3]
    size_line = _CONTENT_LINE.search(text, banner.end())
    sizes = size_line[0].partition("%")[0].split() if size_line else []
    wanted = ["rows", "columns", "entries"][: 3 if layout == "coordinate" else 2]
    if not size_line or len(sizes) != len(wanted) or not all(s.isdecimal() for s in sizes):
        raise FileFault(f"the line after its header must give the numbers of {', '.join(wanted)}")
    rows, columns, *entries = map(int, sizes)
    check_shape(rows, columns)
    check_bytes(16 * entries[0] if entries else 8 * rows * columns)
    if symmetry != "general" and rows != columns:
        raise FileFault(f"it is called {symmetry}, but is {rows} x {columns}")
    table = read_columns(text[size_line.end() :], text.count("\n", 0, size_line.end()) + 1)
    width = value_columns + 2 * len(entries)
    if table.size and table.shape[1] != width:
        raise FileFault(f"its lines have {table.shape[1]} values, but its header implies {width}")
    table = table.reshape(-1, width)
    values = as_float(*table.T[width - value_columns :]) if value_columns else np.ones(len(table))
    if not entries:
        return _array(values, rows, columns, symmetry)
    _check_count(len(table), entries[0])
    listed = from_triplets(np.c_[table[:, :2], values], (rows, columns))
    if symmetry == "general":
        return listed
    i, j = np.array([listed.row, listed.col], np.int64)
    i, j, values = _mirrored(i, j, values, rows, symmetry)
    return sp.coo_array((values, (i, j)), shape=listed.shape)


def _check_count(found: int, declared: int) -> None:
    if found != declared:
        fault = "it is cut short" if found < declared else "its size line is wrong"
        raise FileFault(f"it declares {declared} entries, but holds {found}: {fault}")


def _reflect(values: Array, symmetry: str) -> Array:
    return (
        values.conj() if symmetry == "hermitian" else values if symmetry == "symmetric" else -values
    )


def _mirrored(
    i: Array, j: Array, values: Array, n: int, symmetry: str
) -> tuple[Array, Array, Array]:
    """Complete the matrix, whether the file lists one triangle, the other, or both."""
    if symmetry == "skew-symmetric" and values[i == j].any():
        raise FileFault("it is called skew-symmetric, but has entries on its diagonal")
    missing = i != j
    if (i < j).any() and (i > j).any():
        keys, slot = np.unique(i * n + j, return_inverse=True)
        sums = np.zeros(len(keys), values.dtype)
        with np.errstate(all="ignore"):
            np.add.at(sums, slot, values)
            partner = np.minimum(np.searchsorted(keys, j * n + i), len(keys) - 1)
            listed = missing & (keys[partner] == j * n + i)
            gap = abs(sums[partner] - _reflect(sums[slot], symmetry))
            conflict = listed & (gap > _MIRROR_TOLERANCE * abs(sums[slot]))
        if conflict.any():
            k = int(np.argmax(conflict))
            raise FileFault(
                f"it is called {symmetry}, but its entries ({i[k] + 1}, {j[k] + 1}) and "
                f"({j[k] + 1}, {i[k] + 1}) disagree: if both are right, call it 'general'"
            )
        missing &= ~listed
    return (
        np.r_[i, j[missing]],
        np.r_[j, i[missing]],
        np.r_[values, _reflect(values[missing], symmetry)],
    )


def _array(values: Array, rows: int, columns: int, symmetry: str) -> Array:
    if symmetry == "general":
        _check_count(len(values), rows * columns)
        return values.reshape((rows, columns), order="F")
    if len(values) == rows * rows:
        j, i = np.indices((rows, rows)).reshape(2, -1)
    else:
        skip = int(symmetry == "skew-symmetric")
        _check_count(len(values), rows * (rows + 1) // 2 - skip * rows)
        j, i = np.triu_indices(rows, skip)
    i, j, values = _mirrored(i, j, values, rows, symmetry)
    matrix = np.zeros((rows, rows), values.dtype)
    matrix[i, j] = values
    return matrix
