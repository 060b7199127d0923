"""Steps that keep the transfer function, and only choose or scale states and equations."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._model.system import System
from .._solvers.mapped import MappedSolver
from .._types import Array, Matrix
from .step import Reduced, Rewrite


@dataclass(frozen=True)
class Coordinates(Rewrite):
    """The new A is ``left.T @ A @ right``. Both have one entry in each column."""

    right: Matrix
    left: Matrix

    def restore(self, reduced: Reduced) -> Reduced:
        return replace(reduced, V=self.lift(reduced.V), W=self.left @ reduced.W)

    def lift(self, states: Array) -> Any:
        return self.right @ states

    def restrict(self, states: Array) -> Any:
        return _left_inverse(self.right) @ states

    def carry(self, solver: Any) -> Any:
        return MappedSolver(solver, _left_inverse(self.left).T, _left_inverse(self.right))


def keeping(system: System, unknowns: Array) -> Coordinates:
    """Only those in this mask."""
    states = np.tile(unknowns, system.order // len(unknowns))
    selection = sp.csc_array(sp.identity(system.order, format="csc")[:, states])
    return Coordinates(system._selected(unknowns), selection, selection)


def _left_inverse(matrix: Matrix) -> Matrix:
    inverse = sp.csr_array(matrix.T, copy=True)
    inverse.data = 1 / inverse.data
    return inverse
