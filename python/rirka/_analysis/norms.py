"""How good a reduced model is: H2 norms, and the optimality conditions."""

import warnings
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.linalg import norm

from .._errors import (
    ConvergenceWarning,
    InvalidSystemError,
    SingularShiftError,
    UnstableSystemError,
    zero_response,
)
from .._model.checks import to_dense
from .._model.foreign import as_system
from .._model.system import System
from .._prepare.pipeline import Prepared, prepare
from .._solvers.blas import serial_blas
from .._solvers.choice import collectively
from .._solvers.problem import Machine, Problem
from .._solvers.singular import is_singular
from .adi import Adi
from .dense_norm import SchurModel, norm_and_error
from .hints import explaining_instability
from .poles import ALL_POLES_LIMIT, mirrored_points

#: The dense method takes about a second here, whatever the damping.
_DENSE_LIMIT = 600
#: Up to this size it takes over where the low-rank method does not converge.
_DENSE_FALLBACK_LIMIT = 3000


def h2_norm(
    system: Any,
    *,
    threads: int | None = None,
    solver: Any = None,
    memory: float | str | None = None,
) -> float:
    """The H2 norm of the strictly proper part. The keywords are those of `reduce`."""
    model = as_system(system)

    def compute() -> float:
        with explaining_instability(model):
            problem = prepare(model, Machine(threads, solver, memory)).problem
            return _norms(problem, None, 1e-11)[0]

    return collectively(solver, compute)


def h2_error(
    system: Any,
    rom: Any,
    *,
    threads: int | None = None,
    solver: Any = None,
    memory: float | str | None = None,
) -> float:
    """``||H - Hr|| / ||H||`` in H2, of the strictly proper parts; infinity for an unstable `rom`.

    The paper's sigma is its square. The keywords are those of `reduce`.
    """
    model, reduced = comparable(system, rom)
    machine = Machine(threads, solver, memory)

    def compute() -> float:
        with explaining_instability(model):
            return relative_error(prepare(model, machine), reduced)

    return collectively(solver, compute)


def comparable(system: Any, rom: Any) -> tuple[System, System]:
    full, reduced = as_system(system), as_system(rom)
    if (full.inputs, full.outputs) != (reduced.inputs, reduced.outputs):
        raise InvalidSystemError(
            f"the reduced model has {reduced.inputs} inputs and {reduced.outputs} outputs, but the "
            f"full one has {full.inputs} and {full.outputs}: compare models of the same channels"
        )
    return full, reduced


def relative_error(prepared: Prepared, rom: System, accuracy: float = 1e-7) -> float:
    """`accuracy` is relative, for the squared error of a large model."""
    problem, rom = prepared.problem, prepared.translate(rom)
    if rom.order > _DENSE_LIMIT or is_singular(rom.E):
        size = _norms(problem, None, accuracy)[0]
        error = _distance_to_large(problem.system, rom, accuracy, size)
    else:
        small = SchurModel.of(Problem(rom, Machine(threads=1)))
        if small.poles.real.max() >= 0:
            return np.inf
        size, error = _norms(problem, small, accuracy)
    if size == 0:
        raise zero_response()
    return error / size


def _distance_to_large(full: System, other: System, accuracy: float, size: float) -> float:
    difference = System(
        sp.block_diag([sp.csc_array(full.A), sp.csc_array(other.A)]),
        np.vstack([full.B, other.B]),
        np.hstack([full.C, -other.C]),
        E=sp.block_diag([sp.csc_array(full.E), sp.csc_array(other.E)]),
    )
    try:
        return _norms(prepare(difference).problem, None, accuracy, size)[0]
    except UnstableSystemError:
        return np.inf


@serial_blas()
def _norms(
    problem: Problem, rom: SchurModel | None, accuracy: float, scale: float = 0.0
) -> tuple[float, float]:
    """``||H||`` and ``||H - Hr||``. `scale` is the norm of terms that cancel within H."""
    n = problem.system.order
    if n > _DENSE_LIMIT or problem.singular:
        found = Adi(problem, rom).run(accuracy, scale)
        if found.converged:
            return float(found.full), float(found.error)
        if n > _DENSE_FALLBACK_LIMIT or problem.singular:
            warnings.warn(
                "the low-rank H2 iteration did not converge, so the norm may be too small: the "
                "model has very many lightly damped poles, or is not stable",
                ConvergenceWarning,
                stacklevel=2,
            )
            return float(found.full), float(found.error)
    full = SchurModel.of(problem)
    doubtful = full.poles[full.poles.real > -1e-12 * abs(full.poles).max() - 1e-300]
    for pole in doubtful[np.argsort(-doubtful.real)]:
        if pole.real >= 0:
            raise UnstableSystemError(pole if abs(pole.imag) > 1e-14 * abs(pole) else pole.real)
        problem.core.confirm_pole(pole)
    return norm_and_error(full, rom) if rom else (full.norm(),) * 2


def optimality_residual(
    system: Any,
    rom: Any,
    *,
    threads: int | None = None,
    solver: Any = None,
    memory: float | str | None = None,
) -> float:
    """The largest relative defect of the tangential Hermite conditions, by fresh solves.

    For each term ``c b^H / (s - pole)`` of `rom`, the strictly proper parts are compared in
    ``H(s) b``, ``c^H H(s)`` and ``c^H H'(s) b`` at ``s = -conj(pole)``.
    """
    model, reduced = comparable(system, rom)
    require_reduced(reduced)
    machine = Machine(threads, solver, memory)
    return collectively(solver, lambda: hermite_defect(prepare(model, machine), reduced))


def require_reduced(reduced: System) -> None:
    if reduced.order > ALL_POLES_LIMIT or is_singular(reduced.E):
        raise InvalidSystemError(
            f"the reduced model must have a regular E and at most {ALL_POLES_LIMIT} states: "
            "pass the full model first and the reduced one second"
        )


@serial_blas()
def hermite_defect(prepared: Prepared, rom: System) -> float:
    problem, rom = prepared.problem, prepared.translate(rom)
    points = mirrored_points(
        rom, one_of_each_pair=not (problem.system.is_complex or rom.is_complex)
    )
    problem.core.set_tolerance(1e-12)
    B, adjoint_C = problem.core.ports()
    A, E = to_dense(rom.A), to_dense(rom.E)
    factors = problem.factorize_each([s for s, _, _ in points])
    worst = 0.0
    try:
        for (s, b, c), factor in zip(points, factors, strict=True):
            x = problem.solve(factor, B @ b[:, None])
            y = problem.solve(factor, adjoint_C @ c[:, None], adjoint=True)
            small = np.linalg.inv(s * E - A)
            xr, yr = small @ (rom.B @ b), small.conj().T @ (rom.C.conj().T @ c)
            for full, reduced in (
                (adjoint_C.conj().T @ x[:, 0], rom.C @ xr),
                (B.conj().T @ y[:, 0], rom.B.conj().T @ yr),
                (np.vdot(y, problem.E @ x), np.vdot(yr, E @ xr)),
            ):
                worst = max(worst, float(norm(full - reduced)) / max(float(norm(full)), 1e-150))
    except (SingularShiftError, la.LinAlgError):
        return np.inf
    return worst
