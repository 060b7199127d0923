"""Sparse matrices from lists of entries, which may hold one triangle."""

import numpy as np
import scipy.sparse as sp

from ..._model.checks import triangle_of
from ..._types import Array, Matrix
from ..limits import FileFault, check_shape

#: Fewer rows than this can agree by the symmetry of a mesh alone.
_LEAST_AGREEING = 16
#: Rows agree within this share, or within the second share of their terms.
_AGREEMENT, _ROUNDING = 1e-6, 1e-12
#: A smaller triangular matrix is no sign of anything.
_LEAST_TRIANGLE = 4
ONE_TRIANGLE = (
    "{}: only one triangle is stored. If the other is its mirror image, say --symmetric "
    "(symmetric=True)"
)


def is_one_triangle(matrix: Matrix) -> bool:
    square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] >= _LEAST_TRIANGLE
    return square and triangle_of(matrix) != 0


def whole(values: Array, what: str) -> Array:
    if not (np.isfinite(values) & (values == np.round(values)) & (abs(values) < 1e15)).all():
        raise FileFault(f"its {what} must be whole numbers")
    return values.astype(np.int64)


def from_triplets(table: Array, shape: tuple[int, int] | None = None, first: int = 1) -> Matrix:
    """Rows of (row, column, value). Without a shape, it is the smallest square."""
    index = whole(table[:, :2].real, "rows and columns") - first
    shape = shape or (int(index.max(initial=-1)) + 1,) * 2
    check_shape(*shape)
    outside = ((index < 0) | (index >= shape)).any(axis=1)
    if outside.any():
        row, column = index[np.argmax(outside)] + first
        raise FileFault(
            f"its entry ({row}, {column}) is outside the {shape[0]} x {shape[1]} matrix, whose "
            f"indices count from {first}"
        )
    return sp.coo_array((table[:, 2], tuple(index.T)), shape=shape)


def mirrored(matrix: Matrix) -> Matrix:
    """With each entry that lacks its mirror image given one."""
    entries = sp.coo_array(matrix)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    i, j, n = entries.row.astype(np.int64), entries.col.astype(np.int64), entries.shape[0]
    lone = i != j if triangle_of(entries) else ~np.isin(j * n + i, i * n + j)
    where = (np.r_[i, j[lone]], np.r_[j, i[lone]])
    return sp.coo_array((np.r_[entries.data, entries.data[lone]], where), shape=entries.shape)


def hidden_multiple(
    K: Matrix, M: Matrix, uniform: Array, among: Array | bool = True
) -> tuple[float, float]:
    """The multiple of M that a time step has added to K, and its uncertainty, which is infinite if
    the rows do not show it. Away from supports and films, a `uniform` temperature or displacement
    meets no other resistance. Only the rows in the mask `among` count."""
    mass, terms = M @ uniform, abs(K) @ uniform
    rows = among & (uniform != 0) & (abs(mass) > 0.01 * (abs(M) @ uniform))
    ratios = np.sort(((K @ uniform)[rows] / mass[rows]).real)
    # The quarter of the rows that agree best.
    count = max(len(ratios) // 4, _LEAST_AGREEING)
    if len(ratios) <= count:
        return 0.0, np.inf
    spreads = ratios[count:] - ratios[:-count]
    first = int(np.argmin(spreads))
    multiple = float(ratios[first + count // 2])
    uncertainty = float(
        _AGREEMENT * abs(multiple) + _ROUNDING * np.median(terms[rows] / abs(mass[rows]))
    )
    return multiple, uncertainty if spreads[first] <= uncertainty else np.inf
