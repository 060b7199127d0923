"""Block Gram-Schmidt, for the bases that Python builds from solves."""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from .._types import Array, Matrix

#: The share of its largest eigenvalue that a Gram matrix resolves.
_RESOLVED = 1e-12


def _outside(basis: Array, block: Array, image: Array) -> Array:
    """The `image` is the metric times the block."""
    return np.asarray(block - basis @ (image.conj().T @ basis).conj().T)


def orthogonalised(
    block: Array, basis: Array, normalised: Callable[[Array], Array], metric: Matrix = None
) -> Array:
    """Twice is enough. The basis is orthonormal in the `metric`, by default the identity."""
    for _ in range(2):
        block = normalised(_outside(basis, block, block if metric is None else metric @ block))
    return block


def new_directions(
    block: Array, basis: Array, metric: Matrix, least: float, nearly_outside: bool = False
) -> Array:
    """Those of a size above `least`, real and orthonormal, the strongest first."""
    block = block if nearly_outside else _outside(basis, block, metric @ block)
    sizes, mixing = _strongest(block, metric @ block, least**2, _RESOLVED)
    block = block @ (mixing / sizes)
    block = _outside(basis, block, image := metric @ block)
    sizes, mixing = _strongest(block, image, 0.25, 0)  # what shrinks again was rounding error
    turn = mixing / sizes
    # If all stay, the nearest orthonormal block keeps their order.
    return np.asarray(block @ (turn @ mixing.T if len(sizes) == block.shape[1] else turn))


def _strongest(block: Array, image: Array, least: float, share: float) -> tuple[Array, Array]:
    """The singular values whose squares exceed `least` and that share of the largest, from the
    largest down, with their right vectors."""
    if not block.size:
        return np.zeros(0), np.zeros((0, 0))
    squares, mixing = la.eigh(block.T @ image)
    strong = np.flatnonzero(squares > max(least, share * squares[-1]))[::-1]
    return np.sqrt(squares[strong]), mixing[:, strong]
