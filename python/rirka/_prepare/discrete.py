"""Discrete time. With z = (1 + s) / (1 - s), the continuous model (A - E, A + E, sqrt(2) B, C) has
the response sqrt(2) H(z) / (1 - s). That map keeps the H2 norm, so optima map to optima."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._errors import InvalidSystemError
from .._model.checks import to_dense
from .._model.system import System
from .._solvers.mapped import MappedSolver, is_object
from .._solvers.singular import inverse_of, is_singular
from .._types import Array
from .step import Reduced, Rewrite

_DENSE_ROTATION_LIMIT = 1000


def to_z(s: Any) -> Any:
    with np.errstate(all="ignore"):
        return np.where(np.equal(s, 1), np.inf, (1 + np.asarray(s)) / (1 - np.asarray(s)))


def to_s(z: Any) -> Any:
    return (z - 1) / (z + 1)


@dataclass(frozen=True)
class Bilinear(Rewrite):
    dt: float | None
    feedthrough: Array
    #: Its constraints were rewritten, so the equations are not the user's.
    had_singular_E: bool

    def translate(self, rom: System) -> System:
        return from_discrete(rom).system

    def restore(self, reduced: Reduced) -> Reduced:
        A, E = to_dense(reduced.rom.A), to_dense(reduced.rom.E)
        inverse = la.inv((E - A) / 2)
        B = inverse @ reduced.rom.B / np.sqrt(2)
        # In this form a pole at zero goes to exactly one.
        rom = System(np.eye(len(A)) + inverse @ A, B, reduced.rom.C, self.feedthrough, dt=self.dt)
        return replace(reduced, rom=rom, W=reduced.W @ inverse.conj().T)

    def carry(self, solver: Any) -> Any:
        if self.had_singular_E and is_object(solver):
            raise InvalidSystemError(
                "a discrete-time model with a singular E needs a built-in solver"
            )

        def rule(s: complex) -> tuple[complex, complex]:
            s = s + 1e-12 if s == 1 else s
            return (1 + s) / (1 - s), 1 / (1 - s)

        identity = sp.identity(self.system.order, format="csr")
        return MappedSolver(solver, identity, identity, rule)


def from_discrete(system: System) -> Bilinear:
    regular = with_regular_E(system)[0]
    A, E = regular.A, regular.E
    continuous = System(A - E, np.sqrt(2) * regular.B, regular.C, E=A + E)
    return Bilinear(continuous, system.dt, regular.D, regular is not system)


def with_regular_E(system: System) -> tuple[System, Array]:
    """The same model with each constraint stated for the next step, and G: its state is x + G u."""
    A, E, B = sp.csr_array(system.A), sp.csr_array(system.E), system.B
    if not is_singular(E):
        return system, np.zeros_like(B)
    algebraic = np.diff(E.indptr) == 0
    if system.order <= _DENSE_ROTATION_LIMIT and is_singular(E + sp.diags(1.0 * algebraic) @ A):
        U, sizes, _ = la.svd(E.toarray())
        algebraic, rotation = sizes <= 1e-13 * sizes[0], U.conj().T
        A, E, B = sp.csr_array(rotation @ A), sp.csr_array(rotation @ E), rotation @ B
    constraints, dynamics = sp.diags(1.0 * algebraic), sp.diags(1.0 * ~algebraic)
    E = dynamics @ E + constraints @ A
    if is_singular(E):
        raise InvalidSystemError(
            "in discrete time, a singular E must have index 1, and above "
            f"{_DENSE_ROTATION_LIMIT} states its constraints must be its empty rows: otherwise the "
            "model is not causal, or has no transfer function. Eliminate the constraints"
        )
    solve = inverse_of(E)
    G = np.column_stack([solve(column, False) for column in (constraints @ B).T])
    A = dynamics @ A
    return System(A, dynamics @ B - A @ G, system.C, system.D - system.C @ G, E, dt=system.dt), G
