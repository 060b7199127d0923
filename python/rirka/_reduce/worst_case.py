"""Where a result's worst case comes from: the reduction itself, or a later measurement."""

from collections.abc import Callable

from .._analysis.axis_norm import Axis, AxisNorm, peak_between
from .._analysis.curve import MOST_STATES, Curve
from .._analysis.dense_norm import SchurModel
from .._analysis.norms import with_its_weights
from .._analysis.worst import afresh, as_peak, stable_curve, transient_of
from .._model.parametric import ParametricSystem
from .._model.result import Peak, Transient
from .._model.system import System
from .._prepare.pipeline import Prepared
from .core import LARGE
from .job import Job
from .outcome import Found


def worst_case(
    model: System | ParametricSystem, prepared: Prepared, found: Found, job: Job
) -> tuple[Peak | Callable[[], Peak], Transient | Callable[[], Transient]]:
    """A measurement that waits holds the user's model, and nothing of the reduction."""
    system, rom, span = prepared.system, found.restored.rom, found.over_range
    if span and isinstance(model, ParametricSystem):
        system, rom = model.at(**span.at), span.rom.at(**span.at)
    peak: Peak | Callable[[], Peak]
    transient: Transient | Callable[[], Transient]
    peak, transient = afresh(
        system, rom, job.machine, with_its_weights(prepared), job.settings.order
    )
    if found.halted or not found.stable or rom.order > MOST_STATES:
        return peak, transient
    large, compared = prepared.problem.system.order >= LARGE, found.compared
    full = Curve.of_core(prepared, found.stand_in) if found.stand_in else None
    if large and full and not compared and (own := stable_curve(prepared, rom)):
        compared = [(AxisNorm(Axis.of(prepared), full), own)]
    # A stand-in for the H2 norm knows the peak less well than a measurement, where one is cheap.
    if compared and (large or prepared.request.norm.peak or span or (found.gap and prepared.kept)):
        peak = max(as_peak(prepared, peak_between(*pair)) for pair in compared)
    if large and isinstance(found.stand_in, SchurModel) and not span:
        transient = transient_of(prepared, rom, full)
    return peak, transient
