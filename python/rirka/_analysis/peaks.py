"""The peaks of a response on the axis.

A rational function changes only on the scale of the distance from its nearest pole. So a grid that
follows the poles cannot step over a resonance, however sharp.
"""

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from .._types import Array

#: A resonance runs through a circle. These offsets, in its half-widths, part that into eighths.
_EIGHTHS = np.tan(np.pi / 8 * np.arange(-3, 4))
#: The points of a decade resolve a pole above this damping ratio.
_PER_DECADE, RINGING = 10, 0.3
#: This far beyond all poles, a response is at its limit.
_BEYOND = 1e3
#: Each zoom looks at so many points between the neighbours of a maximum.
_ZOOM = np.linspace(0, 1, 9)


def gain(values: Array) -> Array:
    """The largest singular value at each frequency."""
    if min(values.shape[1:]) == 1:
        return np.asarray(norm(values, axis=(1, 2)))
    return np.asarray(norm(values, 2, axis=(1, 2)))


def ringing(poles: Array) -> Array:
    return np.asarray(poles[abs(poles.real) < RINGING * poles.imag])


def frequencies(band: tuple[float, float], poles: Array, own: Array, dense: bool = True) -> Array:
    """Ascending, through the band. The error of a fit swings twice for each of its `own` poles,
    wherever they lie. A `dense` grid has the flanks of each resonance too."""
    sizes = abs(np.r_[poles, own])
    low = max(band[0], min(sizes[sizes > 0].min(initial=np.inf), band[1]) / _BEYOND)
    high = min(band[1], max(sizes.max(initial=0), low) * _BEYOND)
    count = max(_PER_DECADE * np.log10(high / low), 4 * len(own)) + 8
    marks = np.r_[ringing(poles), own[own.imag >= 0]][:, None]
    flanks = marks.imag + np.maximum(abs(marks.real), 1e-15 * marks.imag) * _EIGHTHS
    even = np.linspace(low, high, 4 * len(own) * (high == band[1]))
    omega = np.r_[
        band[0],
        np.geomspace(low, high, int(count)),
        even,
        np.ravel(flanks[:, :: 1 if dense else 3]),
    ]
    return np.asarray(np.unique(omega[(omega >= band[0]) & (omega <= high)]))


def maxima(
    sizes_at: Callable[[Array], Array], omega: Array, sizes: Array, least: float, zooms: int = 3
) -> tuple[Array, Array]:
    """The places and the sizes of those local ones that have more than `least` on the grid."""
    padded = np.r_[-np.inf, sizes, -np.inf]
    at = np.flatnonzero((sizes > padded[:-2]) & (sizes >= padded[2:]) & (sizes >= least))
    places, found = omega[at], sizes[at]
    low, high = omega[np.maximum(at - 1, 0)], omega[np.minimum(at + 1, len(omega) - 1)]
    for _ in range(zooms if at.size else 0):
        grid = low[:, None] + (high - low)[:, None] * _ZOOM
        values = sizes_at(grid.ravel()).reshape(grid.shape)
        best, step = values.argmax(axis=1), (high - low) * _ZOOM[1]
        higher = values.max(axis=1) > found * (1 + 1e-12)
        places = np.where(higher, grid[range(len(grid)), best], places)
        found = np.where(higher, values.max(axis=1), found)
        low, high = np.maximum(places - step, low), np.minimum(places + step, high)
    return places, found
