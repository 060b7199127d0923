"""Runs the core, and measures the error of its result where that has to be sure."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from .._analysis.axis_norm import Axis
from .._analysis.curve import Curve
from .._analysis.dense_norm import CentredModel, SchurModel
from .._analysis.followed import Refined
from .._analysis.measure import ESTIMATE_ACCURACY, ESTIMATE_UNCERTAINTY, Measurement
from .._analysis.norms import core_distance
from .._analysis.poles import eigenvector_basis
from .._model.result import Iteration
from .._model.system import System
from .._prepare.pipeline import Prepared
from .._prepare.step import Reduced
from .._settings import Findings, Settings
from .._types import Array
from .outcome import EXACT, Found

#: Of the squared error, where it only has to be compared with a target or serve as an estimate.
ROUGH_ACCURACY = 1e-4
_UNSURE_IN_BAND = "the error in the band is uncertain, and may be up to {:.1g}: {}"
_CROWDED_BAND = "it holds more resonances than could be resolved. Choose a narrower one"
_STIFF_IN_BAND = (
    "the model is so stiff that rounding can change its response by that much, as on a very "
    "fine mesh. Use larger elements, or a band further up"
)


def reduce_in_core(prepared: Prepared, settings: Settings) -> Found:
    problem, measurements = prepared.problem, []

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
    rom, estimate = System(raw["A"], raw["B"], raw["C"]), raw["error_estimate"]
    refined = None
    large = prepared.is_large and raw["outcome"] == "converged"
    if large and findings.stand_in[0].size and not prepared.request.norm.filters:
        refined = Refined(Axis(prepared, peak=True), reducer, SchurModel(*findings.stand_in))
        refined.grow(Curve.of_core(prepared, SchurModel.of_scaled(rom.A, rom.B, rom.C)))
        findings = replace(findings, stand_in=refined.stand_in.triple)
        # Behind the weight of a step, it knows too little of the high frequencies for a fit.
        norm = prepared.request.norm
        refined = refined if norm.peak and not norm.step else None
    problem.keep_origin()
    del reducer  # its other factors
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
        refined=refined,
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
    if unsure <= ESTIMATE_UNCERTAINTY * error:
        return replace(found, estimate=error)
    if math.hypot(error, unsure) <= (wanted or EXACT):
        return replace(found, estimate=math.hypot(error, unsure))
    return replace(found, estimate=error, caveat=measured.caveat("H2 error", measured.norm))
