"""The two kinds of equations that a System can have. They answer the same questions."""

from typing import NamedTuple

import numpy as np

from .._types import Array, Matrix


class FirstOrder(NamedTuple):
    """``E x' = A x + B u``, ``y = C x``"""

    A: Matrix
    E: Matrix
    B: Array
    C: Array

    @property
    def degree(self) -> int:
        return 1

    @property
    def M(self) -> Matrix:
        return self.E

    @property
    def K(self) -> Matrix:
        return -self.A

    @property
    def square(self) -> dict[str, Matrix]:
        return {"E": self.E, "A": self.A}

    def applied(self, s: complex, x: Array) -> Array:
        """``(s E - A) x``"""
        return np.asarray(s * (self.E @ x) - self.A @ x)

    def states(self, shapes: Array) -> Array:
        return shapes

    def unknowns(self, V: Array, W: Array) -> tuple[Array, Array]:
        return V, W


class Structure(NamedTuple):
    """``M q'' + damping q' + K q = B u``, ``y = C q + Cv q'``"""

    M: Matrix
    damping: Matrix
    K: Matrix
    B: Array
    C: Array
    Cv: Array

    @property
    def degree(self) -> int:
        return 2

    @property
    def square(self) -> dict[str, Matrix]:
        return {"M": self.M, "damping": self.damping, "K": self.K}

    @property
    def ports(self) -> Array:
        """All of them, as columns."""
        return np.hstack([self.B, self.C.conj().T, self.Cv.conj().T])

    def applied(self, s: complex, x: Array) -> Array:
        q, v = np.split(x, 2)
        return np.concatenate([s * q - v, s * (self.M @ v) + self.damping @ v + self.K @ q])

    def states(self, shapes: Array) -> Array:
        """From a basis of the unknowns, one of them and their velocities."""
        return np.kron(np.eye(2), shapes)

    def unknowns(self, V: Array, W: Array) -> tuple[Array, Array]:
        """The displacements in a right basis of the states, and the forces in a left one."""
        return V[: len(self.B)], W[len(self.B) :]


#: By the degree.
ORDER_NAMES = {1: "first order", 2: "second order"}
