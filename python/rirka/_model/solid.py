"""Linear elasticity on a box of trilinear bricks, whose matrices are Kronecker products."""

from functools import reduce

import numpy as np
import scipy.sparse as sp

from .._types import Matrix
from .system import System

_LENGTHS = (0.6, 0.12, 0.03)
_YOUNG, _POISSON, _DENSITY = 210e9, 0.3, 7850.0
_RAYLEIGH = (2.0, 2e-6)
#: Position as shares of the lengths, and direction. The first two are the forces.
_PORTS = (((1, 1, 1), 2), ((0.6, 0, 1), 1), ((1, 0, 0), 2), ((0.35, 1, 1), 2), ((1, 1, 0), 1))


def _line(cells: int, length: float, first: int) -> dict[tuple[bool, bool], Matrix]:
    """The integrals of products of hat functions, by which of the two is differentiated."""
    h = length / cells
    values = abs(steps := sp.diags([-1.0, 1.0], [0, 1], shape=(cells, cells + 1))) / 2
    mixed = steps.T @ values
    integrals = {
        (False, False): h * (values.T @ values + steps.T @ steps / 12),
        (True, False): mixed,
        (False, True): mixed.T,
        (True, True): steps.T @ steps / h,
    }
    return {key: sp.csr_array(matrix)[first:, first:] for key, matrix in integrals.items()}


def steel_block(cells: tuple[int, int, int], clamped: bool = True) -> System:
    firsts = (int(clamped), 0, 0)
    lines = list(map(_line, cells, _LENGTHS, firsts))

    def integral(i: int | None, j: int | None) -> Matrix:
        factors = (line[axis == i, axis == j] for axis, line in enumerate(lines))
        return reduce(lambda a, b: sp.kron(a, b, format="csr"), factors)

    shear = _YOUNG / (2 + 2 * _POISSON)
    lame = 2 * shear * _POISSON / (1 - 2 * _POISSON)
    K = sp.kron(shear * sum(integral(k, k) for k in range(3)), sp.identity(3), format="csr")
    for i, j in np.ndindex(3, 3):
        pair = sp.csr_array(([1.0], ([i], [j])), shape=(3, 3))
        K = K + sp.kron(lame * integral(i, j) + shear * integral(j, i), pair, format="csr")
    M = sp.kron(_DENSITY * integral(None, None), sp.identity(3), format="csr")
    nodes = np.array(cells) + 1 - firsts
    ports = np.zeros((K.shape[0], len(_PORTS)))
    for k, (shares, axis) in enumerate(_PORTS):
        node = np.maximum(np.ceil(np.multiply(shares, cells) - 0.5).astype(int) - firsts, 0)
        ports[3 * np.ravel_multi_index(tuple(node), tuple(nodes)) + axis, k] = 1
    damping = _RAYLEIGH[0] * M + _RAYLEIGH[1] * K
    return System.from_second_order(M, damping, K, ports[:, :2], ports[:, 2:].T)
