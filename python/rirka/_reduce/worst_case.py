"""Where a result's worst case comes from: the reduction itself, or a later measurement."""

from collections.abc import Callable

from .._analysis.axis_norm import Axis, AxisNorm, peak_between
from .._analysis.curve import MOST_STATES, Curve
from .._analysis.dense_norm import SchurModel
from .._analysis.norms import with_its_weights
from .._analysis.worst import afresh, as_peak, transient_of
from .._model.parametric import ParametricSystem
from .._model.result import Peak, Transient
from .._model.system import System
from .._prepare.pipeline import Prepared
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
    full = Curve.of_core(prepared, found.stand_in) if found.stand_in and prepared.is_large else None
    compared = found.compared if full or found.knows_peak else ()
    if full and not compared and (own := Curve.of_reduced(prepared, rom)):
        compared = [(AxisNorm(Axis.of(prepared), full), own)]
    if compared:
        peak = max(as_peak(prepared, peak_between(*pair)) for pair in compared)
    if full and isinstance(full.model, SchurModel) and not span:
        transient = transient_of(prepared, rom, full)
    return peak, transient
