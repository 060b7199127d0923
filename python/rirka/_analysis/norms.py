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
from .._model.foreign import as_model, as_system, same_sampling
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
from .axis_norm import Axis, Comparison
from .curve import MOST_STATES, Curve
from .dense_norm import SchurModel
from .followed import Followed, measurement
from .hints import explaining, located
from .measure import ESTIMATE_ACCURACY, Measurement, measure

_T = TypeVar("_T")
#: Equal weights come from a stand-in for this order.
_WEIGHING_ORDER = 10
#: The promises: errors within a percent, or within this share of the norm.
_ALLOWED, _ROUNDING = 1e-2, 1e-10
#: Of the squared error.
_ACCURACY = 1e-7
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
        if prepared.band or prepared.request.norm.filters:
            found = _sampled(prepared, None)[0]
        else:
            found = measure(prepared.problem, None, 1e-11)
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
    request = at_fixed_weights(full, machine, request)
    for shares in measuring_values(len(full.parameters)):
        values = full._values(shares)
        model, reduced = comparable(full.at(**values), rom.at(**values))
        with located(values):
            error = analyse(model, machine, request, partial(relative_error, rom=reduced))
        rows.append([*values.values(), error])
    return np.array(rows)


def at_fixed_weights(full: ParametricSystem, machine: Machine, request: Request) -> Request:
    """Equal weights are those of the centre."""
    if not request.norm.weighted:
        return request
    return analyse(full.at(**full._centre), machine, request, with_its_weights)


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
            return run_prepared(system, machine, request, work, _channel_norms, order)

    return collectively(machine.solver, run)


def comparable(system: Any, rom: Any) -> tuple[System, System]:
    full, reduced = as_system(system), as_system(rom)
    if (full.inputs, full.outputs) != (reduced.inputs, reduced.outputs):
        raise InvalidSystemError(
            f"the reduced model has {reduced.inputs} inputs and {reduced.outputs} outputs, but the "
            f"full one has {full.inputs} and {full.outputs}: compare models of the same channels"
        )
    if not same_sampling(full, reduced):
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


def relative_error(prepared: Prepared, rom: System, accuracy: float = _ACCURACY) -> float:
    return sure_distance(prepared, rom, accuracy).relative


def sure_distance(prepared: Prepared, rom: System, accuracy: float = _ACCURACY) -> Measurement:
    """Or else with a warning."""
    found = distance(prepared, rom, accuracy)
    _warn_if_unsure(found, "error in the band" if prepared.band else "H2 error", found.norm)
    return found


def distance(prepared: Prepared, rom: System, accuracy: float) -> Measurement:
    """From a user's model, in the request's norm. Aims at the relative `accuracy` of the square."""
    if prepared.band or prepared.request.norm.sampled:
        own = Curve.of_reduced(prepared, rom)
        return _sampled(prepared, own)[0] if own and (prepared.band or own.stable) else _INFINITE
    if prepared.kept and rom.order > MOST_STATES:
        raise InvalidSystemError(
            f"with keep_unstable, the reduced model may have at most {MOST_STATES} states"
        )
    if not prepared.kept and (rom.order > MOST_STATES or is_singular(rom.E)):
        return _distance_to_large(prepared, rom, accuracy)
    translated = in_core_form(prepared, rom)
    return core_distance(prepared.problem, translated, accuracy) if translated else _INFINITE


def _sampled(prepared: Prepared, own: Curve | None) -> tuple[Measurement, Comparison]:
    """Without a reduced model, the error is the norm."""
    own = own or Curve.of_core(prepared, SchurModel(*prepared.problem.no_model()))
    if not prepared.band:
        prepared.problem.check_origin()
    followed = Followed(Axis.of(prepared), own.poles)
    found = followed.grow(own).compare(own)
    return measurement(followed, found), found


def _channel_norms(prepared: Prepared) -> Array:
    if prepared.band:
        return _sampled(prepared, None)[1].norms
    return SchurModel(*prepared.problem.explore(_WEIGHING_ORDER).stand_in).channel_norms()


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
            run_prepared(other, machine, with_its_weights(prepared), subtracted, _channel_norms),
            norm=size,
        )
    except UnstableSystemError:
        return _INFINITE
