"""H2 norms and errors."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from .._errors import (
    AccuracyWarning,
    InvalidSystemError,
    UnstableSystemError,
    zero_response,
)
from .._model.foreign import as_model, as_system
from .._model.parametric import ParametricSystem, measuring_values
from .._model.request import Request
from .._model.system import System
from .._prepare.pipeline import Prepared, prepare, run_prepared
from .._prepare.step import KeptPartsDiffer
from .._prepare.weights import Weighting
from .._solvers.blas import serial_blas
from .._solvers.choice import collectively
from .._solvers.problem import Machine, Problem
from .._solvers.singular import is_singular
from .._types import Array
from .dense_norm import SchurModel
from .hints import explaining, located
from .measure import ESTIMATE_ACCURACY, Measurement, measure

_T = TypeVar("_T")
#: A larger reduced model is subtracted as part of one large model.
_DENSE_LIMIT = 600
#: The promises: errors within a percent, or within this share of the norm.
_ALLOWED, _ROUNDING = 1e-2, 1e-10
_INFINITE = Measurement(1.0, np.inf, 0.0)


def h2_norm(
    system: Any,
    *,
    threads: int | None = None,
    solver: Any = None,
    memory: float | str | None = None,
    keep_unstable: bool = False,
    match_dc: bool = False,
    band: Any = None,
    input_weights: Any = None,
    output_weights: Any = None,
    keep_below: float | None = None,
) -> float:
    """The H2 norm of the strictly proper part.

    Parameters
    ----------
    system, and the keywords
        As for `reduce`.

    Returns
    -------
    float

    Examples
    --------
    >>> round(rirka.h2_norm(rirka.System(-2, 1, 1)), 6)
    0.5
    """
    options, model = locals(), as_system(system)

    def compute(prepared: Prepared) -> float:
        found = (
            _in_band(prepared, None) if prepared.band else measure(prepared.problem, None, 1e-11)
        )
        _warn_if_unsure(found, "H2 norm", 1)
        return found.norm

    return analyse(model, Machine.of(options), Request.of(model, options), compute)


def h2_error(
    system: Any,
    rom: Any,
    *,
    threads: int | None = None,
    solver: Any = None,
    memory: float | str | None = None,
    keep_unstable: bool = False,
    match_dc: bool = False,
    band: Any = None,
    input_weights: Any = None,
    output_weights: Any = None,
    keep_below: float | None = None,
) -> float:
    """``||H - Hr|| / ||H||`` in H2, of the strictly proper parts. The paper's sigma is its square.

    Parameters
    ----------
    system, and the keywords
        As for `reduce`.
    rom : a model or a Result

    Returns
    -------
    float
        Infinity for an unstable `rom`. With parameters, the root mean square over their range.

    Examples
    --------
    >>> round(rirka.h2_error(rirka.System(-2, 1, 1), rirka.System(-2, 1, 0.9)), 6)
    0.1
    """
    options, full, small = locals(), as_model(system), as_model(rom)
    machine, request = Machine.of(options), Request.of(full, options)
    if isinstance(full, ParametricSystem) and isinstance(small, ParametricSystem):
        return rms_error(errors_over_range(full, small, machine, request))
    model, reduced = comparable(system, rom)
    return analyse(model, machine, request, partial(relative_error, rom=reduced))


def errors_over_range(
    full: ParametricSystem, rom: ParametricSystem, machine: Machine, request: Request
) -> Array:
    """Values of the parameters, a row each, with the error on the full model in a last column."""
    rows = []
    if request.norm.weighted:  # equal weights are those of the centre
        request = analyse(full.at(**full._centre), machine, request, with_its_weights)
    for shares in measuring_values(len(full.parameters)):
        values = full._values(shares)
        model, reduced = comparable(full.at(**values), rom.at(**values))
        with located(values):
            error = analyse(model, machine, request, partial(relative_error, rom=reduced))
        rows.append([*values.values(), error])
    return np.array(rows)


def rms_error(samples: Array) -> float:
    return float(np.sqrt(np.mean(samples[:, -1] ** 2)))


def with_its_weights(prepared: Prepared) -> Request:
    """With the numbers that it has found for equal ones."""
    request = prepared.request
    for step in prepared.steps:
        if isinstance(step, Weighting):
            norm = replace(request.norm, input_weights=step.inputs, output_weights=step.outputs)
            return replace(request, norm=norm)
    return request


def analyse(
    system: System,
    machine: Machine,
    request: Request,
    work: Callable[[Prepared], _T],
    order: float = math.inf,
) -> _T:
    """Runs `work` on the prepared model: on the first rank, and with the cause of a refusal."""

    @serial_blas()
    def run() -> _T:
        with explaining(system, machine):
            return run_prepared(system, machine, request, work, order)

    return collectively(machine.solver, run)


def comparable(system: Any, rom: Any) -> tuple[System, System]:
    full, reduced = as_system(system), as_system(rom)
    if (full.inputs, full.outputs) != (reduced.inputs, reduced.outputs):
        raise InvalidSystemError(
            f"the reduced model has {reduced.inputs} inputs and {reduced.outputs} outputs, but the "
            f"full one has {full.inputs} and {full.outputs}: compare models of the same channels"
        )
    if bool(full.dt) != bool(reduced.dt) or not (
        full.dt is True or reduced.dt is True or np.isclose(full.dt or 0, reduced.dt or 0, 1e-12, 0)
    ):
        raise InvalidSystemError(
            f"the full model has dt = {full.dt} and the reduced one dt = {reduced.dt}: compare "
            "models of the same sampling time (--dt)"
        )
    return full, reduced


def in_core_form(prepared: Prepared, rom: System) -> System | None:
    """None if its distance from the full model is infinite."""
    try:
        return prepared.translate(rom)
    except KeptPartsDiffer:
        # This comes upon a pole that the reduction, too, has found late.
        measure(prepared.problem, None, ESTIMATE_ACCURACY)
        return None
    except np.linalg.LinAlgError:  # a pole at zero has no steady state
        return None


def relative_error(prepared: Prepared, rom: System, accuracy: float = 1e-7) -> float:
    found = distance(prepared, rom, accuracy)
    _warn_if_unsure(found, "error in the band" if prepared.band else "H2 error", found.norm)
    return found.relative


def distance(prepared: Prepared, rom: System, accuracy: float) -> Measurement:
    """From a user's model. Aims at the relative `accuracy` of the square."""
    if prepared.kept and rom.order > _DENSE_LIMIT:
        raise InvalidSystemError(
            f"with keep_unstable, the reduced model may have at most {_DENSE_LIMIT} states"
        )
    if not (prepared.kept or prepared.band) and (rom.order > _DENSE_LIMIT or is_singular(rom.E)):
        return _distance_to_large(prepared, rom, accuracy)
    translated = in_core_form(prepared, rom)
    if translated is None:
        return _INFINITE
    if not prepared.band:
        return core_distance(prepared.problem, translated, accuracy)
    # Unlike the whole axis, a band can count a difference in D.
    offset = (
        prepared.feedthrough - rom.D if not (rom.dt or prepared.request.norm.step) else 0 * rom.D
    )
    return _in_band(prepared, translated, offset * prepared.weights)


def _in_band(prepared: Prepared, rom: System | None, offset: Any = 0.0) -> Measurement:
    if rom and (rom.order > _DENSE_LIMIT or is_singular(rom.E)):
        raise InvalidSystemError(
            f"with a band, the reduced model needs a regular E and at most {_DENSE_LIMIT} states"
        )
    assert prepared.band
    problem = prepared.problem
    small = SchurModel.of(rom).triple if rom else problem.no_model()
    constant = np.zeros(prepared.feedthrough.shape) - offset
    norms, errors, unsure = problem.core.measure_in_band(
        prepared.band, small, constant, _ALLOWED / 3
    )
    if not norms.any():
        raise zero_response()
    return Measurement(float(np.linalg.norm(norms)), float(np.linalg.norm(errors)), unsure)


def core_distance(problem: Problem, rom: System, accuracy: float) -> Measurement:
    """From a small model in the core's form."""
    small = SchurModel.of(rom)
    if small.poles.real.max() >= 0:
        return _INFINITE
    found = measure(problem, small, accuracy)
    if found.norm == 0:
        if found.error == 0 and problem.system.B.any() and not problem.core.ports()[0].any():
            return Measurement(1.0, 0.0, 0.0)  # all of it is kept
        raise zero_response()
    return found


def _warn_if_unsure(found: Measurement, name: str, unit: float) -> None:
    if found.uncertainty > _ALLOWED * found.error + _ROUNDING * found.norm:
        warnings.warn(found.caveat(name, unit), AccuracyWarning, stacklevel=2)


def _distance_to_large(prepared: Prepared, other: System, accuracy: float) -> Measurement:
    """The other model takes the same steps, and the two cores' models are put side by side."""

    def subtracted(second: Prepared) -> Measurement:
        both = prepared.problem, second.problem
        (B, C), (their_B, their_C) = (problem.core.ports() for problem in both)
        difference = System(
            sp.block_diag([problem.pencil.A for problem in both]),
            np.vstack([B, their_B]),
            np.vstack([C, -their_C]).conj().T,
            E=sp.block_diag([problem.pencil.E for problem in both]),
        )
        precision = max(prepared.precision, second.precision)
        return measure(
            prepare(difference, machine, precision=precision).problem, None, accuracy, size
        )

    machine = prepared.energy.machine.built_in
    if (size := measure(prepared.problem, None, accuracy).norm) == 0:
        raise zero_response()
    try:
        return replace(
            run_prepared(other, machine, with_its_weights(prepared), subtracted), norm=size
        )
    except UnstableSystemError:
        return _INFINITE
