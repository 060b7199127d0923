"""The worst case of a reduced model: over frequency, and over the time of a step."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la

from .._errors import AccuracyWarning, InvalidSystemError, RirkaError
from .._model.checks import whole_number
from .._model.foreign import as_model, as_system
from .._model.parametric import ParametricSystem, corners, measuring_values
from .._model.request import Request
from .._model.result import Peak, Transient
from .._model.system import System
from .._prepare.pipeline import Prepared
from .._solvers.problem import Machine
from .._types import Array
from .axis_norm import Axis, AxisNorm, Comparison
from .curve import Curve
from .dense_norm import SchurModel
from .followed import Followed, measurement
from .hints import located
from .norms import analyse, at_fixed_weights, comparable
from .step_peak import step_peaks

#: The promise: a peak within this share.
_ALLOWED = 0.02
_GOALS = {
    *("threads", "solver", "memory", "keep_unstable", "keep_below"),
    *("band", "input_weights", "output_weights", "relative", "match_dc", "norm", "feedthrough"),
}


def peak_error(system: Any, rom: Any, **goal: Any) -> float:
    """The largest error over frequency, as a share of the largest response.

    Both are the largest singular value. With ``relative=True``, the share is that of the response
    at each frequency.

    Parameters
    ----------
    system, and the keywords
        As for `reduce`: the band, the weights, `relative`, what is kept, and the resources.
    rom : a model or a Result

    Returns
    -------
    float
        Infinity for an unstable `rom`. With parameters, the largest that is found in their range.

    Examples
    --------
    >>> round(rirka.peak_error(rirka.System(-2, 1, 1), rirka.System(-2, 1, 0.9)), 6)
    0.1
    """
    _require_known("peak_error", goal)
    full, small = as_model(system), as_model(rom)
    return largest_peak(full, small, Machine.of(goal), Request.of(full, goal))[0]


def hankel_values(system: Any, count: int, **goal: Any) -> Array:
    """The largest Hankel singular values. No model of r states has a smaller peak error than value
    r + 1, in the units of the response.

    Parameters
    ----------
    system, and the keywords
        As for `reduce`: numbers as weights, what is kept, and the resources.
    count : int

    Returns
    -------
    array
        Descending, and of what is not kept.

    Examples
    --------
    >>> rirka.hankel_values(rirka.System(-2, 1, 1), 1).round(6).tolist()
    [0.25]
    """
    _require_known("hankel_values", goal)
    model, count = as_system(system), whole_number("count", count, 1)
    request = Request.of(model, goal)
    if not has_floor(request):
        raise InvalidSystemError("Hankel values belong to the whole axis: give no band or filter")
    return analyse(model, Machine.of(goal), request, partial(leading_values, count=count))


def _require_known(function: str, goal: dict[str, Any]) -> None:
    if unknown := goal.keys() - _GOALS:
        raise TypeError(f"{function}() got an unexpected keyword argument {min(unknown)!r}")


def has_floor(request: Request) -> bool:
    return not (request.norm.band or request.norm.filters)


def explored(prepared: Prepared, order: int) -> Curve:
    """A stable stand-in that looks well past this order."""
    return Curve.of_core(prepared, SchurModel(*prepared.problem.explore(2 * order + 2).stand_in))


def leading_values(prepared: Prepared, count: int) -> Array:
    unit = np.sqrt(2) if prepared.system.dt else 1
    return np.asarray(
        np.r_[explored(prepared, count).hankel_values(), np.zeros(count)][:count] / unit
    )


def as_peak(prepared: Prepared, found: Comparison) -> Peak:
    return found.error, prepared.users_frequency(found.frequency)


def largest_peak(
    full: System | ParametricSystem,
    rom: System | ParametricSystem,
    machine: Machine,
    request: Request,
) -> Peak:
    if not (isinstance(full, ParametricSystem) and isinstance(rom, ParametricSystem)):
        model, reduced = comparable(full, rom)
        return analyse(model, machine, request, partial(measured_peak, rom=reduced))
    request, count, peaks = at_fixed_weights(full, machine, request), len(full.parameters), []
    for values in map(full._values, np.vstack([corners(count), measuring_values(count)])):
        with located(values):
            peaks.append(largest_peak(full.at(**values), rom.at(**values), machine, request))
    return max(peaks)


def measured_peak(prepared: Prepared, rom: System) -> Peak:
    """By a projection of its own, which grows wherever the error might have its peak."""
    if not prepared.band:
        prepared.problem.check_origin()
    if not ((own := Curve.of_reduced(prepared, rom)) and own.stable):
        return np.inf, np.nan
    if prepared.problem.silent:
        return 0.0, np.nan  # all of it is kept
    followed = Followed(Axis(prepared, peak=True), own.poles)
    found = followed.grow(own).compare(own)
    if followed.uncertainty > _ALLOWED:
        text = measurement(followed, found).caveat("peak error", found.size)
        warnings.warn(text, AccuracyWarning, stacklevel=2)
    return as_peak(prepared, found)


def afresh(
    system: System, rom: System, machine: Machine, request: Request, order: float = np.inf
) -> tuple[Callable[[], Peak], Callable[[], Transient]]:
    """Measurements that wait until they are called. They give NaN for what cannot be measured: a
    model that was reduced in a band may have no stable response outside it."""

    def measured(work: Callable[..., Any], unknown: Any) -> Any:
        try:
            return analyse(system, machine, request, partial(work, rom=rom), order)
        except RirkaError:
            return np.nan, unknown

    steps = np.full(rom.D.shape, np.nan)
    return partial(measured, measured_peak, np.nan), partial(measured, transient_of, steps)


def transient_of(prepared: Prepared, rom: System, full: Curve | None = None) -> Transient:
    """The floor, and the errors of the steps. `full` is a stable stand-in, if there is one."""
    if not ((own := Curve.of_reduced(prepared, rom)) and own.stable):
        return np.nan, np.full(rom.D.shape, np.inf)
    order = len(own.poles) * bool(own.proper()[0].B.any())
    if prepared.problem.silent:
        return 0.0, np.zeros(rom.D.shape)
    full = full or explored(prepared, order)
    (first, D), (second, own_D) = full.proper(), own.proper()
    difference = SchurModel(
        la.block_diag(first.T, second.T),
        np.vstack([first.B, second.B]),
        np.hstack([first.C, -second.C]),
    )
    errors = step_peaks(difference, D - own_D, bool(rom.dt)) / prepared.weights
    if not has_floor(prepared.request):
        return np.nan, errors
    size = AxisNorm(Axis(replace(prepared, band=None), peak=True), full).peak_size
    return float(np.r_[full.hankel_values()[order:], 0][0] / size), errors
