"""Tests the error estimate by solving the user's model at points that the reduction did not use."""

import math

import numpy as np
from numpy.linalg import norm

from ..._model.checks import to_dense
from ..._types import Array
from ..outcome import EXACT, SOLVED
from .evidence import FRESH_POINTS, Evidence

#: A run can afford a fresh factorization for so many of its own, and all of them if one takes less
#: than these nominal seconds.
_PER_POINT, _NO_COST = 25, 2e-4
#: An estimate is promised within this factor.
_ESTIMATE = 2
#: Where the points lie in a band: at no simple fraction of it, where a shift might have been.
_IN_BAND = np.array([0.47, 0.83, 0.11])


def against_fresh_solves(evidence: Evidence) -> tuple[float, bool]:
    """The error that they show, or zero if the estimate holds; and whether the model is exact."""
    found, whole = evidence.found, evidence.prepared.whole
    points = _points(evidence)
    affordable = whole.factorizations // _PER_POINT
    free = whole.core.cost()[0] < _NO_COST or affordable >= FRESH_POINTS
    if not (free or found.exact or _bases_disagree(evidence, points[:1])):
        points = points[:affordable]
    if not points.size:
        return 0.0, False
    gaps = _beyond_rounding(evidence, points, evidence.fresh(points), evidence.reduced(points))
    shown = _error_shown(evidence, points, gaps)
    return shown if _refutes(evidence, shown) else 0.0, found.exact and shown <= EXACT


def _refutes(evidence: Evidence, error: float) -> bool:
    return error > _ESTIMATE * evidence.found.worst + SOLVED


def _span(evidence: Evidence) -> tuple[float, float]:
    """A little more than that of the reduced poles; or the band, up to there."""
    sizes = abs(evidence.found.shifts)
    if band := evidence.prepared.band:
        return band[0], min(band[1], max(sizes.max() * 3, 2 * band[0]))
    return sizes.min() / 2, sizes.max() * 3


def _points(evidence: Evidence) -> Array:
    low, high = _span(evidence)
    if evidence.peak:
        others = np.geomspace(max(low, high / 1e12), high, 5)[[1, 3]]
        return np.asarray(
            1j * np.r_[np.clip(evidence.peak.frequency, low + high / 1e12, high), others]
        )
    if evidence.prepared.band:
        return np.asarray(1j * (low + (high - low) * _IN_BAND))
    turn = 0.3 + 1j if evidence.found.shifts.imag.any() else 1
    return np.asarray(turn * np.array([np.sqrt(low * high), high, low]))


def _bases_disagree(evidence: Evidence, point: Array) -> bool:
    """V and W give a value of the user's matrices for two products and no solve. It has no promised
    accuracy, so it only decides whether to solve."""
    system, restored = evidence.prepared.system, evidence.found.restored
    rom, s, random = restored.rom, evidence.users_points(point)[0], np.random.default_rng(0)
    b, c = (random.standard_normal(count) for count in (system.inputs, system.outputs))
    s = s if s.imag else s.real  # a complex one would copy the real bases and matrices
    pencil = to_dense(s * rom.E - rom.A)
    small = np.linalg.solve(pencil, rom.B @ b)
    x, y = restored.V @ small, restored.W @ np.linalg.solve(pencil.conj().T, c @ rom.C.conj())
    residual = system.B @ b - system._equations.applied(s, x)
    value = c @ (system.C @ x + system.D @ b) + np.vdot(y, residual)
    gap = abs(value - c @ (rom.C @ small + rom.D @ b)) / (norm(b) * norm(c))
    gaps = _sizes(evidence, point, np.full((1, *rom.D.shape), gap))
    return _refutes(evidence, _error_shown(evidence, point, gaps))


def _sizes(evidence: Evidence, points: Array, values: Array) -> Array:
    return np.asarray(norm(evidence.in_core_terms(points, values), axis=(1, 2)))


def _beyond_rounding(evidence: Evidence, points: Array, full: Array, reduced: Array) -> Array:
    """Putting a pole at zero has moved the response by as much as the digits can."""
    above = np.maximum(abs(evidence.found.shifts).min() / abs(points), 1)
    rounding = (SOLVED + evidence.sensitivity * above**2) * _sizes(evidence, points, full)
    return np.asarray(np.maximum(_sizes(evidence, points, full - reduced) - rounding, 0))


def _error_shown(evidence: Evidence, points: Array, gaps: Array) -> float:
    """The relative error that gaps of these sizes mean."""
    found = evidence.found
    if evidence.peak:
        # The gaps that the fit did not expect, beside the largest that it did.
        axis_norm, (a, b) = found.compared[0][0], evidence.prepared.factor
        weights = axis_norm.weighing(points, axis_norm.full.at(points)).largest * abs(
            a + b * points
        )
        unexpected = weights * (gaps - norm(evidence.expected_gap(points), axis=(1, 2)))
        return float(
            found.worst
            * max(unexpected.max(), 0)
            / (evidence.peak.size * evidence.peak.error + 1e-300)
        )
    if not evidence.prepared.band:
        # A lower bound: |H(s)| <= ||H|| / sqrt(2 Re s).
        full = evidence.size / math.sqrt(max(1 - (0 if found.gap else found.estimate**2), 1e-4))
        return float((gaps * np.sqrt(2 * points.real)).max() / full)
    # No point bounds an integral over a band. The gaps that the fit did not expect sample it.
    assert found.channels
    expected = norm(evidence.expected_gap(points), axis=(1, 2))
    low, high = _span(evidence)
    square = np.mean(np.maximum(gaps - expected, 0) ** 2) * (high - low) / np.pi
    return float(np.sqrt(square) / norm(found.channels[0]))
