"""H2 norms and errors."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._errors import (
    AccuracyWarning,
    InvalidSystemError,
    UnstableSystemError,
    zero_response,
)
from .._model.foreign import as_system
from .._model.system import System
from .._prepare.pipeline import Prepared, prepare
from .._solvers.blas import serial_blas
from .._solvers.choice import collectively
from .._solvers.problem import Machine, Problem
from .._solvers.singular import is_singular
from .dense_norm import SchurModel
from .hints import explaining_instability
from .measure import Measurement, measure

#: A larger reduced model is subtracted as part of one large model.
_DENSE_LIMIT = 600
#: The promises: errors within a percent, or within this share of the norm.
_ALLOWED, _ROUNDING = 1e-2, 1e-10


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
            found = measure(problem, None, 1e-11)
        _warn_if_unsure(found, _ALLOWED, "H2 norm", 1)
        return found.norm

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
    return core_error(prepared.problem, prepared.translate(rom), accuracy)


@serial_blas()
def core_error(problem: Problem, rom: System, accuracy: float, allowed: float = _ALLOWED) -> float:
    """Aims at the relative `accuracy` of the square, and warns if less sure than `allowed`."""
    if rom.order > _DENSE_LIMIT or is_singular(rom.E):
        found = _distance_to_large(problem, rom, accuracy)
    else:
        small = SchurModel.of(rom)
        if small.poles.real.max() >= 0:
            return np.inf
        found = measure(problem, small, accuracy)
    if found.norm == 0:
        raise zero_response()
    _warn_if_unsure(found, allowed, "H2 error", found.norm)
    return found.error / found.norm


def _warn_if_unsure(found: Measurement, allowed: float, name: str, unit: float) -> None:
    if found.uncertainty > allowed * found.error + _ROUNDING * found.norm:
        by = (
            "an unknown amount"
            if np.isinf(found.uncertainty)
            else f"{found.uncertainty / unit:.1g}"
        )
        warnings.warn(
            f"the {name} {found.error / unit:.3g} is uncertain by {by}: the model has very many "
            "lightly damped poles, or some whose damping is lost in rounding. More damping at high "
            "frequencies would make it certain",
            AccuracyWarning,
            stacklevel=2,
        )


def _distance_to_large(problem: Problem, other: System, accuracy: float) -> Measurement:
    full, size = problem.system, measure(problem, None, accuracy).norm
    difference = System(
        sp.block_diag([sp.csc_array(full.A), sp.csc_array(other.A)]),
        np.vstack([full.B, other.B]),
        np.hstack([full.C, -other.C]),
        E=sp.block_diag([sp.csc_array(full.E), sp.csc_array(other.E)]),
    )
    try:
        return replace(measure(prepare(difference).problem, None, accuracy, size), norm=size)
    except UnstableSystemError:
        return Measurement(size, np.inf, 0.0)
