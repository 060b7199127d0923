"""Runs the core, and measures the error of its result where that has to be sure."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from .._analysis.dense_norm import CentredModel, SchurModel
from .._analysis.measure import ESTIMATE_ACCURACY, Measurement
from .._analysis.norms import core_distance
from .._analysis.poles import eigenvector_basis
from .._model.result import Iteration
from .._model.system import System
from .._prepare.step import Reduced
from .._settings import Findings, Settings
from .._solvers.problem import Problem
from .._types import Array
from .outcome import EXACT, Found

#: Of the squared error, where it only has to be compared with a target or serve as an estimate.
ROUGH_ACCURACY = 1e-4
#: An estimate that the core could not test is measured, to be surely within a factor of two.
_ESTIMATE_UNCERTAINTY = 0.3
_UNSURE_IN_BAND = "the error in the band is uncertain, and may be up to {:.1g}: {}"
_CROWDED_BAND = "it holds more resonances than could be resolved. Choose a narrower one"
_STIFF_IN_BAND = (
    "the model is so stiff that rounding can change its response by that much, as on a very "
    "fine mesh. Use larger elements, or a band further up"
)


def reduce_in_core(problem: Problem, settings: Settings) -> Found:
    measurements = []

    def true_error(A: Array, B: Array, C: Array) -> float:
        measurements.append(core_distance(problem, System(A, B, C), ROUGH_ACCURACY))
        return measurements[-1].relative

    eigenvectors = partial(eigenvector_basis, problem)
    reducer = problem.core.reducer(
        replace(settings, eigenvectors=eigenvectors, true_error=true_error)
    )
    raw = reducer.reduce()
    measured = measurements[-1] if measurements and raw["outcome"] != "interrupted" else None
    findings = Findings(**reducer.findings())
    del reducer  # its factors
    rom, estimate = System(raw["A"], raw["B"], raw["C"]), raw["error_estimate"]
    untested = not (measured or raw["estimate_tested"] or math.isnan(estimate))
    found = Found(
        Reduced(rom, raw["V"], raw["W"]),
        np.array(raw["shifts"]),
        raw["outcome"],
        raw["stable"],
        raw["exact"],
        estimate,
        raw["optimality_floor"],
        tuple(Iteration(**fields) for fields in raw["history"]),
        findings=findings,
    )
    if findings.in_band:
        stand_in, norms, errors = findings.in_band
        cause = _STIFF_IN_BAND if raw["optimality_floor"] > 0 else _CROWDED_BAND
        caveat = _UNSURE_IN_BAND.format(estimate, cause) if untested else ""
        return replace(
            found, stand_in=CentredModel.of(*stand_in), channels=(norms, errors), caveat=caveat
        )
    if untested and found.outcome in ("converged", "stalled"):
        measured = core_distance(problem, rom, ESTIMATE_ACCURACY)
    return replace(
        with_measurement(found, measured, settings.error) if measured else found,
        stand_in=SchurModel(*findings.stand_in) if findings.stand_in[0].size else None,
        balanced=settings.method == "auto",
    )


def with_measurement(found: Found, measured: Measurement, wanted: float) -> Found:
    """An uncertainty that is far below what anyone has asked for only adds to the estimate."""
    error, unsure = measured.relative, measured.uncertainty / measured.norm
    if unsure <= _ESTIMATE_UNCERTAINTY * error:
        return replace(found, estimate=error)
    if math.hypot(error, unsure) <= (wanted or EXACT):
        return replace(found, estimate=math.hypot(error, unsure))
    return replace(found, estimate=error, caveat=measured.caveat("H2 error", measured.norm))
