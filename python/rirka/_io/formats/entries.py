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
    if (
        not (values.min(initial=0) > -1e15 and values.max(initial=0) < 1e15)
        or ((numbers := values.astype(np.int64)) != values).any()
    ):
        raise FileFault(f"its {what} must be whole numbers")
    return numbers


def from_triplets(table: Array, shape: tuple[int, int] | None = None, first: int = 1) -> Matrix:
    """Rows of (row, column, value). Without a shape, it is the smallest square."""
    index = whole(table[:, :2].real, "rows and columns")
    index -= first
    last = index.max(axis=0, initial=-1)
    shape = shape or (int(last.max()) + 1,) * 2
    check_shape(*shape)
    if index.min(initial=0) < 0 or (last >= shape).any():
        row, column = index[np.argmax(((index < 0) | (index >= shape)).any(axis=1))] + first
        raise FileFault(
            f"its entry ({row}, {column}) is outside the {shape[0]} x {shape[1]} matrix, whose "
            f"indices count from {first}"
        )
    return sp.coo_array((table[:, 2].copy(), tuple(index.T.astype(np.int32))), shape=shape)


def mirrored(matrix: Matrix) -> Matrix:
    """With each entry that lacks its mirror image given one."""
    given = sp.coo_array(matrix).tocsc()
    given.eliminate_zeros()
    image = given.T.tocsc()
    # Where both have an entry, as on the diagonal, the image's cancels exactly.
    return given + (image - image.multiply(given.astype(bool)))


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
