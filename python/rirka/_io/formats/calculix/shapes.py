"""Reference elements, with CalculiX's order of nodes and faces and its rules of integration.

Each is a product of simplices: a brick of three lines, a wedge of a triangle and a line.
"""

from dataclasses import dataclass
from functools import cache, cached_property, reduce
from itertools import product
from math import factorial

import numpy as np

from ...._types import Array

#: By the dimensions of the simplices: the corners, the edges, and the faces as seen from inside.
_OUTLINES = {
    (2,): ("00 10 01", "12 23 31", ""),
    (1, 1): ("00 10 11 01", "12 23 34 41", ""),
    (3,): ("000 100 010 001", "12 23 31 14 24 34", "123 142 243 341"),
    (2, 1): ("000 100 010 001 101 011", "12 23 31 45 56 64 14 25 36", "123 465 1452 2563 3641"),
    (1, 1, 1): (
        "000 100 110 010 001 101 111 011",
        "12 23 34 41 56 67 78 85 15 26 37 48",
        "1234 5876 1562 2673 3784 4851",
    ),
}


def _digits(text: str, first: int = 0) -> list[list[int]]:
    return [[int(digit) - first for digit in word] for word in text.split()]


@dataclass(frozen=True)
class Shape:
    simplices: tuple[int, ...]
    quadratic: bool

    @cached_property
    def nodes(self) -> Array:
        corners, edges, _ = _OUTLINES[self.simplices]
        places = np.array(_digits(corners), float)
        return np.vstack([places, *[places[_digits(edges, 1)].mean(axis=1)] * self.quadratic])

    @cached_property
    def faces(self) -> list[list[int]]:
        """The nodes of each, in the order of its own shape."""
        corners, edges, faces = _OUTLINES[self.simplices]
        middles = {
            frozenset(own): k for k, own in enumerate(_digits(edges, 1), len(corners.split()))
        }
        return [
            face
            + [middles[frozenset(ends)] for ends in zip(face, np.roll(face, -1), strict=True)]
            * self.quadratic
            for face in _digits(faces, 1)
        ]

    @cached_property
    def _powers(self) -> Array:
        """Of the monomials. In a quadratic shape, one simplex at a time has the second degree."""
        powers = np.array(list(product(range(3), repeat=sum(self.simplices))))
        degrees = np.add.reduceat(powers, np.cumsum((0, *self.simplices[:-1])), axis=1)
        return np.asarray(powers[np.maximum(degrees - 1, 0).sum(axis=1) <= self.quadratic])

    def at(self, points: Array) -> tuple[Array, Array]:
        """The shape functions (points x nodes), and their slopes along each coordinate."""
        powers = self._powers

        def monomials(places: Array, lowered: Array | int = 0) -> Array:
            return np.asarray((places[:, None] ** np.maximum(powers - lowered, 0)).prod(axis=2))

        inverse = np.linalg.inv(monomials(self.nodes))
        slopes = [powers @ along * monomials(points, along) for along in np.eye(len(powers.T))]
        return monomials(points) @ inverse, np.array(slopes) @ inverse

    def rule(self, along_lines: int) -> tuple[Array, Array]:
        """Points and weights, with so many along a line."""
        points, weights = zip(
            *(_rule(k, along_lines, self.quadratic) for k in self.simplices), strict=True
        )
        return np.array([np.concatenate(own) for own in product(*points)]), reduce(np.kron, weights)


def _rule(dimensions: int, along_lines: int, quadratic: bool) -> tuple[Array, Array]:
    if dimensions == 1:
        points, weights = np.polynomial.legendre.leggauss(along_lines)
        return (points[:, None] + 1) / 2, weights / 2
    points = np.full((1, dimensions), 1 / (dimensions + 1))
    if quadratic:  # from the centre towards each corner
        points = points + (np.eye(dimensions + 1, dimensions) - points) / np.sqrt(dimensions + 2)
    return points, np.full(len(points), 1 / factorial(dimensions) / len(points))


@cache
def flat(nodes: int) -> Shape:
    return Shape((2,) if nodes in (3, 6) else (1, 1), nodes > 4)


@cache
def solid(nodes: int) -> Shape:
    return Shape((3,) if nodes in (4, 10) else (2, 1) if nodes in (6, 15) else (1, 1, 1), nodes > 8)


def normals(places: Array, points: Array) -> Array:
    """Of flat elements (elements x nodes x 3) at these points. Their length is the area's scale."""
    first, second = flat(places.shape[1]).at(points)[1][:, None] @ places
    return np.asarray(np.cross(first, second))
