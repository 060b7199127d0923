"""Outputs that are velocities or accelerations."""

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm

from .._errors import InvalidSystemError
from .._model.system import System
from .._solvers.problem import Machine
from .._solvers.singular import inverse_of
from .._types import Array, Matrix

#: This share of its diagonal makes a singular mass definite, and a few steps undo that.
_LIFT, _STEPS = 1e-9, 4
#: The share of an output that may lie on motions without mass.
_MASSLESS = 1e-8


def differentiated(
    system: System, rows: Array, machine: Machine, carried: Array | float = 0.0
) -> System:
    """The structure with the derivatives of the outputs in the mask `rows`, and `carried` as more
    feedthrough in those."""
    if not rows.any():
        return system
    assert system._structure
    (M, damping, K, B, C, Cv), rows = system._structure, rows[:, None]
    # The equation of motion gives Cv q'' = w (B u - damping q' - K q), with w M = Cv.
    w = _over_mass(M, Cv * rows, machine)
    C, Cv = np.where(rows, -w @ K, C), np.where(rows, C - w @ damping, Cv)
    return system._rebuilt(system._digits, C=C, Cv=Cv, D=np.where(rows, w @ B + carried, system.D))


def _over_mass(M: Matrix, outputs: Array, machine: Machine) -> Array:
    """M may be singular, as with incompatible modes, as long as the outputs do not see that."""
    w = np.zeros_like(outputs)
    if not outputs.any():
        return w
    diagonal = abs(M.diagonal())
    solve = inverse_of(M.T + sp.diags(np.where(diagonal > 0, _LIFT * diagonal, 1)), machine)
    for _ in range(_STEPS):
        w = w + solve((outputs - w @ M).T, False).T
    if (norm(outputs - w @ M, axis=1) > _MASSLESS * norm(outputs, axis=1)).any():
        raise InvalidSystemError(
            "the sensor can move without mass, as with elements of reduced integration, so its "
            "acceleration has no limit: sense the velocity, or use --damping-ratio Z "
            "(damping_ratio=), whose modes all have a mass"
        )
    return w
