"""Block Gram-Schmidt, for the bases that Python builds from solves."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from .._types import Array, Matrix

#: The share of its largest eigenvalue that a Gram matrix resolves.
_RESOLVED = 1e-12


def orthogonalised(
    block: Array, basis: Array, normalised: Callable[[Array], Array], metric: Matrix = None
) -> Array:
    """Twice is enough. The basis is orthonormal in the `metric`, by default the identity."""
    for _ in range(2):
        image = block if metric is None else metric @ block
        block = normalised(block - basis @ (image.conj().T @ basis).conj().T)
    return block


def new_directions(block: Array, basis: Array, metric: Matrix, least: float) -> Array:
    """Those of a size above `least`, real and orthonormal, the strongest first."""
    second_pass = False

    def normalised(rest: Array) -> Array:
        nonlocal second_pass
        squares, mixing = la.eigh(rest.T @ (metric @ rest)) if rest.size else (rest[0], rest[:0])
        # What shrinks again was rounding error.
        floor = 0.25 if second_pass else max(least**2, _RESOLVED * squares.max(initial=0))
        new = np.flatnonzero(squares > floor)[::-1]
        turn = mixing[:, new] / np.sqrt(squares[new])
        in_order, second_pass = second_pass and len(new) == len(squares), True
        return np.asarray(rest @ (turn @ mixing[:, new].T if in_order else turn))

    return orthogonalised(block, basis, normalised, metric)
