"""The one way from a model to a Result: prepare, project, fit, restore and check."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._analysis.field import Field
from .._analysis.hints import located
from .._analysis.norms import analyse, relative_error, with_its_weights
from .._model.parametric import ParametricSystem
from .._model.request import Request
from .._model.result import Details, Result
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
from .outcome import Found, conclude
from .worst_case import worst_case

_log = logging.getLogger("rirka")
#: With how the run ended, and what to warn of.
Ending = tuple[Result, str, Warning | None]


def drive(model: System | ParametricSystem, request: Request, job: Job) -> Ending:
    @serial_blas()
    def run() -> Ending:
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
            worst = worst_case(model, prepared, found, job)
            result, outcome, warning = _ending(prepared, fit.completed(found), worst, job)
            field = Field(model, result.rom, job.machine, request.keep)
            return replace(result, _field=field), outcome, warning

        with located(model._centre if isinstance(model, ParametricSystem) else {}):
            return analyse(fit.system, job.machine, request, finish, fit.room)

    job.reporter.show(f"analysing {model.order} states")
    return collectively(job.machine.solver, run)


def _ending(prepared: Prepared, found: Found, worst: tuple[Any, Any], job: Job) -> Ending:
    settings, restored = job.settings, found.restored
    rom, back = restored.rom, to_z if restored.rom.dt else np.asarray
    end = conclude(found, settings, len(job.history))
    estimate: float | Callable[[], float] = found.estimate
    known: Details | Callable[[], Details] = partial(details, prepared, found, end.notes)
    if math.isnan(found.estimate):  # the paper's methods have none
        later = partial(
            analyse, prepared.system, job.machine, prepared.request, order=settings.order
        )
        estimate = partial(later, partial(relative_error, rom=rom, accuracy=ROUGH_ACCURACY))
        known = partial(later, partial(details_afresh, found=found))
    # The other ranks will have moved on by the time that these are asked for.
    now = is_distributed(job.machine.solver)
    estimate = estimate() if callable(estimate) and now else estimate
    known = known() if callable(known) and (now or is_cheap(prepared, found)) else known
    peak, transient = (own() if callable(own) and now else own for own in worst)
    notes = () if callable(known) else known[2]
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
        method=settings.method,
        factorizations=factorizations,
        solves=solves,
        history=tuple(replace(step, shifts=back(step.shifts)) for step in job.history),
        seconds=job.seconds,
        _phase_seconds=prepared.problem.core.phase_seconds(),
        _estimate=estimate,
        stability_proved=found.proved,
        optimality_floor=found.floor,
        band=prepared.request.norm.band,
        _kept_poles=tuple(np.sort_complex(np.array(found.kept_poles))),
        _details=known,
        _peak=peak,
        _transient=transient,
        _goal=with_its_weights(prepared).norm.options,
    )
    if span := found.over_range:
        result = replace(
            result, rom=span.rom, worst_error=span.worst, worst_at=span.at, _samples=span.samples
        )
    return result, found.outcome, end.warning
