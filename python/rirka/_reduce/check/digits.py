"""Whether the digits of the entries leave more open than the reduction does."""

import math

import numpy as np

from ..._analysis.hints import few_digits
from ..._errors import AccuracyWarning
from ..._model.digits import ALL_DIGITS, digits_of, precision_of
from ..._prepare.origin import SPOILT
from ..._prepare.step import Reduced
from ..._solvers.problem import Problem
from ..._types import Array
from ..outcome import Remark
from .evidence import NOTICEABLE, Evidence

#: The digits have spoilt a mode also if they leave this share of its response open.
_SPOILT_RESPONSE = 0.25
#: No suspension is softer than this share of the first mode's stiffness.
_UNLIKELY = 1e-7


def digit_remarks(evidence: Evidence) -> list[Remark]:
    prepared = evidence.prepared
    shown, digits = prepared.system.digits, digits_of(prepared.precision)
    if prepared.precision < precision_of(shown):
        text = (
            f"the entries show {shown} digits, which would leave the slowest mode open, and were "
            "taken as exact. If they are, say --digits 16 (digits=16), and else export more digits"
        )
        return [(text, AccuracyWarning)]
    digits = digits if prepared.problem.description.cancelled_rate == 0 else shown
    return _uncertain_modes(evidence, digits) + _lost_poles(evidence, digits) + _suspects(evidence)


def _uncertain_modes(evidence: Evidence, digits: int) -> list[Remark]:
    kept, found = evidence.prepared.kept, evidence.found
    if kept and kept.sensitivity > SPOILT:
        return [(few_digits(digits, kept.nullity, kept.sensitivity), AccuracyWarning)]
    # With all digits, the matrices are the model, unless they have spoilt a mode outright.
    rounded = digits < ALL_DIGITS
    sharpness = (abs(found.shifts) / found.shifts.real).max(initial=0) if rounded else 0
    if evidence.sensitivity <= SPOILT and evidence.sensitivity * sharpness <= NOTICEABLE:
        return []
    poles, moves = _poles_and_moves(evidence.prepared.problem, found.reduced)
    stiffness = float((moves / abs(poles) * np.where(poles.imag != 0, 2, 1)).max())
    # A resonance that moves by its own width is another response.
    response = float((moves / abs(poles.real)).max()) if rounded else stiffness
    text = few_digits(digits, 0, stiffness, response)
    if stiffness > SPOILT or response > _SPOILT_RESPONSE:
        return [(text, AccuracyWarning)]
    return [(text, None)] if response > NOTICEABLE and not response <= found.estimate else []


def _poles_and_moves(problem: Problem, reduced: Reduced) -> tuple[Array, Array]:
    """Its poles, and how far the last digits of the full model's entries can move each."""
    poles, right = np.linalg.eig(reduced.rom.A)
    rows, columns = (scale[:, None] for scale in problem.core.scaling())
    x, y = reduced.V @ right / columns, reduced.W @ np.linalg.pinv(right).conj().T / rows
    return poles, problem.description.precision * problem.terms(y, x, abs(poles))


def _lost_poles(evidence: Evidence, digits: int) -> list[Remark]:
    """Slow true poles may have been put at zero, where `keep_below` expects some, or where nothing
    but a moderate gap speaks against them."""
    prepared, kept = evidence.prepared, evidence.prepared.kept
    if not (kept and kept.nullity and digits < ALL_DIGITS):
        return []
    by_gap = prepared.evidence and prepared.evidence.by_gap
    if not (prepared.request.keep.below or (by_gap and kept.sensitivity > _UNLIKELY)):
        return []
    least = prepared.system._frequency_text(prepared.users_frequency(kept.resolution), 2)
    remedy = "say --digits 16 (digits=16)" if by_gap else "export more digits"
    text = (
        f"the {digits} digits of the entries cannot tell a pole below {least} from zero, so "
        f"{kept.nullity} slow modes were put there; if they are true ones, {remedy}"
    )
    return [(text, None)]


def _suspects(evidence: Evidence) -> list[Remark]:
    """Whoever gives `keep_unstable` may expect a free motion there."""
    if not ((own := evidence.prepared.evidence) and own.suspect):
        return []
    text = (
        f"a slow mode was taken as a true one, although its energy is only {own.suspect:.0e} of "
        "its terms. If it should be at zero, the entries have fewer digits than they show: say "
        f"--digits {(digits := math.floor(-math.log10(own.suspect)))} (digits={digits})"
    )
    return [(text, None)]
