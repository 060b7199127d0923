"""The one way from a model to a Result: prepare, project, fit, restore and check."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._analysis.bode import Known
from .._analysis.field import Field
from .._analysis.hints import located
from .._analysis.modal import Damped, ModalDamping
from .._analysis.norms import analyse, relative_error, with_its_weights
from .._analysis.worst import afresh
from .._model.parametric import ParametricSystem
from .._model.request import Request
from .._model.result import Details, Lift, Result
from .._model.system import System
from .._prepare.discrete import to_z
from .._prepare.pipeline import Prepared
from .._solvers.blas import serial_blas
from .._solvers.choice import collectively, faster_solver_note, is_distributed
from .check import last_check
from .core import ROUGH_ACCURACY
from .details import LOST_PASSIVITY, details, details_afresh, is_cheap
from .forms import fit_for
from .job import Job
from .outcome import Conclusion, Found, conclude
from .parts.fit import InterfaceFit
from .worst_case import worst_case

_log = logging.getLogger("rirka")
#: With how the run ended, and what to warn of.
Ending = tuple[Result, str, Warning | None]


class _Told(NamedTuple):
    """Of a result, besides its model. Each of the first four may be a function that computes it."""

    estimate: Any
    details: Any
    peak: Any
    transient: Any
    phases: dict[str, float]
    lift: Lift | None = None
    summary: dict[str, Any] | None = None
    drawn: Known | None = None


def drive(model: System | ParametricSystem, request: Request, job: Job) -> Ending:
    run = _with_interface if request.keep.interface else _in_modes if job.ratio else _in_stages
    job.reporter.show(f"analysing {model.order} states")
    return collectively(job.machine.solver, partial(serial_blas()(run), model, request, job))


def _in_modes(model: System | ParametricSystem, request: Request, job: Job) -> Ending:
    """With one damping ratio, the projection comes first, and the other stages work on that."""
    job.machine = job.machine.built_in
    need = replace(job.settings, band=request.norm.band)
    projecting = ModalDamping(model, job.ratio, job.machine, need)
    job.reporter.counts = projecting.projection.spectrum.problem.core.counts
    damped = projecting()
    job.elsewhere += job.reporter.counts()
    del projecting  # its factor
    result, outcome, warning = _in_stages(damped.model, request, job, damped)
    V, W = damped.lifted(result.V, result.W)
    return replace(result, V=V, W=W), outcome, warning


def _in_stages(
    model: System | ParametricSystem, request: Request, job: Job, damped: Damped | None = None
) -> Ending:
    fit = fit_for(model, request, job)

    def finish(prepared: Prepared) -> Ending:
        # A pole that is found late starts this again.
        core = prepared.problem.core
        if not any(job.counts()) and (note := faster_solver_note(job.machine.solver, core)):
            _log.warning("%s", note)
        job.reporter.counts = core.counts
        found = fit(prepared)
        found = replace(found, outcome=job.halted or found.outcome)
        found = last_check(prepared, found)
        if damped:
            remarks = [*found.remarks, *((note, None) for note in damped.notes)]
            widened = found.estimate * math.hypot(1, damped.doubt)
            found = replace(found, remarks=remarks, estimate=widened)
        worst = worst_case(model, prepared, found, job)
        found = fit.completed(found)
        end = conclude(found, job.settings, len(job.history))
        estimate, known = _estimate_and_details(prepared, found, end.notes, job)
        drawn = None if found.halted or found.over_range else Known.of(prepared, found.stand_in)
        told = _Told(estimate, known, *worst, core.phase_seconds(), drawn=drawn)
        return _ending(model, with_its_weights(prepared), found, end, told, job)

    with located(model._centre if isinstance(model, ParametricSystem) else {}):
        return analyse(fit.system, job.machine, request, finish, fit.room)


def _with_interface(model: System | ParametricSystem, request: Request, job: Job) -> Ending:
    """A part may be undamped, so its stand-in is one of undamped modes, with a check of its own."""
    assert isinstance(model, System)
    assert request.norm.band
    fit = InterfaceFit(model, request.norm.band[1], job)
    found, lift, summary = fit()
    end, rom = conclude(found, job.settings, len(job.history)), found.restored.rom
    known = found.dc_error, np.full(rom.D.shape, np.nan), tuple(end.notes)
    phases = fit.projection.spectrum.problem.core.phase_seconds()
    told = _Told(
        found.estimate, known, *afresh(model, rom, job.machine, request), phases, lift, summary
    )
    return _ending(model, request, found, end, told, job)


def _estimate_and_details(
    prepared: Prepared, found: Found, notes: list[str], job: Job
) -> tuple[float | Callable[[], float], Details | Callable[[], Details]]:
    if not math.isnan(found.estimate):
        known = partial(details, prepared, found, notes)
        return found.estimate, known() if is_cheap(prepared) else known
    # The paper's methods have none.
    later = partial(
        analyse, prepared.system, job.machine, prepared.request, order=job.settings.order
    )
    error = partial(relative_error, rom=found.restored.rom, accuracy=ROUGH_ACCURACY)
    return partial(later, error), partial(later, partial(details_afresh, found=found))


def _ending(
    model: System | ParametricSystem,
    request: Request,
    found: Found,
    end: Conclusion,
    told: _Told,
    job: Job,
) -> Ending:
    restored, span = found.restored, found.over_range
    rom, back = span.rom if span else restored.rom, to_z if restored.rom.dt else np.asarray
    # The other ranks will have moved on by the time that these are asked for.
    now = is_distributed(job.machine.solver)
    estimate, known, peak, transient = (own() if callable(own) and now else own for own in told[:4])
    notes: tuple[str, ...] = () if callable(known) else known[2]
    additions = [*found.additions, *(note for note in notes if note.startswith(LOST_PASSIVITY))]
    factorizations, solves = job.counts()
    result = Result(
        rom=rom,
        shifts=np.sort_complex(back(found.shifts)),
        V=restored.V,
        W=restored.W,
        converged=end.converged,
        stable=found.stable,
        message="; ".join([end.message, *additions * end.converged]),
        method=job.settings.method,
        factorizations=factorizations,
        solves=solves,
        history=tuple(replace(step, shifts=back(step.shifts)) for step in job.history),
        seconds=job.seconds,
        _phase_seconds=told.phases,
        _estimate=estimate,
        stability_proved=found.proved,
        optimality_floor=found.floor,
        band=request.norm.band,
        _kept_poles=tuple(np.sort_complex(np.array(found.kept_poles))),
        _details=known,
        _peak=peak,
        _transient=transient,
        _goal=request.norm.options,
        summary=told.summary,
        _field=Field(model, rom, job.machine, request.keep, told.lift),
        _drawn=told.drawn,
    )
    if span:
        result = replace(result, worst_error=span.worst, worst_at=span.at, _samples=span.samples)
    return result, found.outcome, end.warning
