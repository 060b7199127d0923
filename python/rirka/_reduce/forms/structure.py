"""Reduces a structure to a structure: the engine's optimum gives a stand-in and the starts."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..._analysis.dense_norm import SchurModel
from ..._analysis.norms import analyse, relative_error, with_numeric_weights
from ..._errors import InvalidSystemError
from ..._model.parametric import matrices_by_role
from ..._model.result import Result
from ..._model.system import System
from ..._prepare.pipeline import Prepared
from ..._prepare.step import Rewrite
from ..._settings import Settings
from ..._types import Array
from ..check import last_check
from ..core import ROUGH_ACCURACY, reduce_in_core
from ..outcome import Remark
from .family import Family
from .fitting import Fitter
from .free_modes import FreeModes, not_separable
from .job import Ending, Job, with_bases
from .local import Local, count_work
from .responses import Comparison, Response, best_lift, channel_errors, responses
from .span import Span
from .starts import starts_from

#: The stand-in is trusted while it gives the plain optimum's error within this share.
_TRUSTED = 0.1
_FIRST_UNKNOWNS = 4


@dataclass(frozen=True)
class _Optimum:
    """Of first order."""

    local: Local
    remarks: tuple[Remark, ...]
    trusted: bool
    proved: bool


@dataclass(frozen=True)
class _Structure:
    rom: System
    shapes: Array
    comparison: Comparison
    error: float
    settled: bool
    optimum: _Optimum


def reduce_structure(
    given: System, recognised: Rewrite | None, job: Job
) -> tuple[Result, str, Warning | None]:
    """`recognised` leads from a model of first order to its structure."""
    system, goal = recognised.system._labelled_as(given) if recognised else given, job.goal
    free = FreeModes.of(system, goal.keep_below) if goal.keep_unstable else None
    rest, kept = (free.rest, free.kept) if free else (system, None)
    family = Family(rest, job.machine, with_numeric_weights(rest, job.machine, goal))
    taken = kept.order if kept else 0
    if (most := (job.settings.order - taken) // 2) < 1:
        raise InvalidSystemError(
            f"the modes that are kept exactly need {taken} states, and the order is "
            f"{job.settings.order}: ask for at least {taken + 2}, to leave some for the others"
        )

    def attempt(unknowns: int) -> tuple[float, _Structure]:
        found = _fitted(family, job, unknowns)
        return found.error, found

    first = min(_FIRST_UNKNOWNS, most)
    found = job.smallest(attempt, first, most) if job.settings.error else attempt(most)[1]
    rom, shapes, poles = found.rom, found.shapes, np.zeros(0)
    if free and kept:
        rom, shapes = _side_by_side(kept, rom), np.hstack([free.shapes, shapes])
        poles = _own_poles(kept)
    reduced = with_bases(system, rom, shapes)
    if recognised:
        reduced = replace(recognised.restore(reduced), rom=rom)
    ending = Ending(
        rom,
        reduced,
        found.error,
        found.error,
        np.nan if kept else found.comparison.dc_error,
        channel_errors([found.comparison]),
        found.settled,
        found.optimum.remarks,
        [f"kept {taken // 2} mode{'s' * (taken > 2)} exactly"] * bool(taken),
    )
    return job.result(ending, stability_proved=found.optimum.proved, _kept_poles=tuple(poles))


def _fitted(family: Family, job: Job, unknowns: int) -> _Structure:
    measure = partial(analyse, family.lowest, job.machine, family.goal)
    optimum = measure(partial(_optimum, job, 2 * unknowns))
    local, span, here = optimum.local, Span(family), np.zeros((1, 0))
    span.extend(span.new_directions(np.hstack([local.V, local.W])))
    fitter = Fitter(family, here, np.ones(1), [local.response], here)
    size = min(unknowns, (len(local.A) + 1) // 2)
    fit = fitter.best(starts_from(span, [local], list(here), size), job, span.size, optimum.proved)
    rom = family.restored(fit.terms, local.feedthrough)
    assert isinstance(rom, System)
    comparison = Comparison.of(local.response, responses(family, fit.terms, here, rom.D)[0])
    error = comparison.error
    if not optimum.trusted or error <= job.settings.error:
        error = measure(partial(relative_error, rom=rom, accuracy=ROUGH_ACCURACY))
    shapes = span.basis @ best_lift(family, span.terms, fit.terms, here)
    return _Structure(rom, shapes, comparison, error, fit.settled, optimum)


def _optimum(job: Job, order: int, prepared: Prepared) -> _Optimum:
    if prepared.kept and prepared.kept.states:
        raise not_separable("some other motion grows, or has no limit")
    order = min(order, prepared.problem.system.order)
    found = reduce_in_core(prepared.problem, Settings(order, seed=job.settings.seed))
    verdict = last_check(prepared, found, prepared.restore(found.reduced))
    count_work(job, prepared)
    assert isinstance(found.stand_in, SchurModel)
    assert found.findings
    direct = prepared.feedthrough / prepared.restore_gain(np.ones(prepared.feedthrough.shape))
    full, plain = (
        Response(small, direct + small.response(np.zeros(1))[0].real)
        for small in (found.stand_in, found.small)
    )
    seen = Comparison.of(full, plain).error
    return _Optimum(
        Local.of(prepared, found.reduced, full, found.estimate),
        verdict.remarks,
        abs(seen - verdict.estimate) <= _TRUSTED * seen,
        prepared.proves_stability(found.findings),
    )


def _side_by_side(first: System, second: System) -> System:
    """With the feedthrough and the labels of the second."""
    one, other = first.second_order, second.second_order
    assert one
    assert other
    square = {name: sp.block_diag([one[name], other[name]]) for name in ("M", "damping", "K")}
    outputs = {name: np.hstack([one[name], other[name]]) for name in ("C", "Cv")}
    B = np.vstack([one["B"], other["B"]])
    both = System.from_second_order(**square, B=B, **outputs, D=second.D, digits=16)
    return both._labelled_as(second)._with(as_structure=True)


def _own_poles(kept: System) -> Array:
    """Without the rates at which damping slows a free motion."""
    poles, stiffness = kept.poles(), matrices_by_role(kept)["K"].diagonal()
    ringing = (poles.imag != 0) | (poles.real >= 0) | stiffness.all()
    return np.asarray(np.sort_complex(poles[ringing]))
