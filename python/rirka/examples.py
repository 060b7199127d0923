"""Generated models, by name and size.

``size`` is always the number of states wanted; a grid takes the nearest square or cube.
On the command line: ``example:NAME`` or ``example:NAME:SIZE``.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np
import scipy.sparse as sp

from ._errors import InvalidSystemError
from ._io.limits import MAX_ORDER
from ._model.checks import whole_number
from ._model.solid import steel_block
from ._model.system import System
from ._types import Array, Matrix

__all__ = [
    "L10000",
    "L10648",
    "L160000",
    "get",
    "heat3d",
    "mechanical",
    "names",
    "solid",
    "toeplitz",
]

_Field = Callable[..., Array | float]


def _points_per_side(size: int, dimensions: int) -> int:
    return max(2, round(whole_number("size", size, 2, MAX_ORDER) ** (1 / dimensions)))


def _with_random_ports(A: Matrix, seed: int) -> System:
    """Two inputs and two outputs from a normal distribution, as in the paper."""
    random = np.random.default_rng(seed)
    return System(
        A, random.standard_normal((A.shape[0], 2)), random.standard_normal((2, A.shape[0]))
    )


def _central_differences(
    size: int, diffusion: list[_Field], velocity: list[_Field], conservative: bool = False
) -> Matrix:
    """div(a grad u) - v . grad u, or - div(v u), on the unit cube with u = 0 on the boundary."""
    dimensions = len(diffusion)
    k = _points_per_side(size, dimensions)
    h = 1 / (k + 1)
    index = np.indices((k,) * dimensions).reshape(dimensions, -1)[::-1]
    n = index.shape[1]
    A = sp.csr_array((n, n))
    for axis in range(dimensions):
        for sign in (-1, 1):
            step = sign * h * (np.arange(dimensions) == axis)[:, None]
            here = h * (index + 1)
            flux = diffusion[axis](*(here + step / 2)) / h**2 * np.ones(n)
            drift = velocity[axis](*(here + step if conservative else here)) * sign / (2 * h)
            rows = np.flatnonzero(index[axis] != (k - 1 if sign > 0 else 0))
            entries = ((flux - drift)[rows], (rows, rows + sign * k**axis))
            A = A + sp.csr_array(entries, shape=(n, n)) - sp.diags(flux)
    return A


def L10000(size: int = 10_000, seed: int = 0) -> System:
    """The paper's (exp(-10xy) u_x)_x + (exp(10xy) u_y)_y - (10 (x + y) u)_x."""
    A = _central_differences(
        size,
        [lambda x, y: np.exp(-10 * x * y), lambda x, y: np.exp(10 * x * y)],
        [lambda x, y: 10 * (x + y), lambda x, y: 0.0],
        conservative=True,
    )
    return _with_random_ports(A, seed)


def L10648(size: int = 10_648, seed: int = 0) -> System:
    """The paper's u_xx + u_yy + u_zz - 10 x u_x - 1000 y u_y - 10 u_z."""
    A = _central_differences(
        size,
        [lambda x, y, z: 1.0] * 3,
        [lambda x, y, z: 10 * x, lambda x, y, z: 1000 * y, lambda x, y, z: 10.0],
    )
    return _with_random_ports(A, seed)


def L160000(size: int = 160_000, seed: int = 0) -> System:
    """The paper's div(exp(3xy) grad u) - u_x / (x + y)."""
    A = _central_differences(
        size, [lambda x, y: np.exp(3 * x * y)] * 2, [lambda x, y: 1 / (x + y), lambda x, y: 0.0]
    )
    return _with_random_ports(A, seed)


def toeplitz(size: int = 200_000, seed: int = 0) -> System:
    """A stand-in for the paper's Toeplitz model, whose coefficients it does not give.

    Five bands; the symmetric part is diagonally dominant, so the model is stable at any size.
    """
    n = whole_number("size", size, 3, MAX_ORDER)
    bands = [-0.5, 1.5, -2.5, -0.5, -0.5]
    return _with_random_ports(sp.diags(bands, range(-2, 3), shape=(n, n)), seed)


def _linear_elements(k: int) -> tuple[Matrix, Matrix]:
    """Mass and stiffness on the unit interval, with k inner nodes and fixed ends."""
    h = 1 / (k + 1)
    mass = sp.diags([h / 6, 2 * h / 3, h / 6], [-1, 0, 1], shape=(k, k), format="csr")
    return mass, sp.diags([-1 / h, 2 / h, -1 / h], [-1, 0, 1], shape=(k, k), format="csr")


def _bump(k: int, centre: float, width: float) -> Array:
    return np.asarray(np.exp(-(((np.arange(1, k + 1) / (k + 1) - centre) / width) ** 2)))


def heat3d(size: int = 27_000) -> System:
    """The heat equation on a cube with cold walls, in trilinear finite elements.

    Two heaters, one of them at a wall, and two sensors that average the temperature near them.
    """
    k = _points_per_side(size, 3)
    mass, stiffness = _linear_elements(k)

    def tensor(*factors: Matrix) -> Matrix:
        return reduce(lambda a, b: sp.kron(a, b, format="csr"), factors)

    def spot(*centre: float, width: float) -> Array:
        weights = reduce(np.kron, (mass @ _bump(k, c, width) for c in centre))
        return np.asarray(weights / weights.sum())

    K = (
        tensor(stiffness, mass, mass)
        + tensor(mass, stiffness, mass)
        + tensor(mass, mass, stiffness)
    )
    B = np.column_stack([spot(0.3, 0.3, 0.4, width=0.08), spot(0.05, 0.7, 0.6, width=0.1)])
    C = np.vstack([spot(0.35, 0.3, 0.45, width=0.05), spot(0.2, 0.7, 0.7, width=0.15)])
    return System(-K, B, C, E=tensor(mass, mass, mass))


def mechanical(size: int = 20_000) -> System:
    """A lightly damped elastic bar, in second-order form with ``size / 2`` nodes.

    Two forces and two displacements. The first ten modes have damping ratios from 0.6% to 1.6%.
    """
    k = _points_per_side(size // 2 if isinstance(size, int) else size, 1)
    M, K = _linear_elements(k)
    nodes = np.round(np.array([0.13, 0.57, 0.29, 0.83]) * (k - 1)).astype(int)
    points = (np.arange(k) == nodes[:, None]).astype(float)
    return System.from_second_order(M, 0.04 * M + 1e-3 * K, K, points[:2].T, points[2:])


def solid(size: int = 32_760) -> System:
    """A steel block of 0.6 x 0.12 x 0.03 m in trilinear bricks, clamped at one end, in SI units.

    Two forces and three displacements, with Rayleigh damping of 0.3% in the first mode.
    """
    unknowns = whole_number("size", size, 2, MAX_ORDER) / 2
    # The cells are in the ratio 10 : 2 : 1.
    thick = min(range(1, 300), key=lambda k: abs(30 * k * (2 * k + 1) * (k + 1) - unknowns))
    long = max(1, round(unknowns / (3 * (2 * thick + 1) * (thick + 1))))
    return steel_block((long, 2 * thick, thick))


_MAKERS: dict[str, Callable[..., System]] = {
    maker.__name__: maker
    for maker in (L10000, L10648, L160000, toeplitz, heat3d, mechanical, solid)
}


def names() -> list[str]:
    """The names that `get` knows."""
    return list(_MAKERS)


def get(name: str, size: int | None = None) -> System:
    """The example of this name, in any case, at its usual size or at `size`."""
    for known, maker in _MAKERS.items():
        if known.lower() == str(name).lower():
            return maker() if size is None else maker(size)
    raise InvalidSystemError(f"there is no example {name!r}: choose from {', '.join(_MAKERS)}")
