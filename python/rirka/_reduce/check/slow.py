"""Whether a few slow poles carry the norm, so that the error says nothing of the rest."""

import numpy as np
from numpy.linalg import norm

from ..._errors import FarOffWarning, SlowPoleWarning
from ..._prepare.pipeline import Prepared
from ..._types import Array
from ..outcome import Remark
from .evidence import FRESH_POINTS, Evidence, worth_a_note

#: Up to so many poles are "a few slow ones" if a gap follows: the next pole is so many times
#: faster, and the rest has less than this share of the norm. A cantilever has no such gap.
_FEW, _GAPS = 14, ((10, 0.1), (4, 1e-3))
#: Below this share of the norm, the stand-in has had no reason to learn the rest.
_UNLEARNT = 1e-6
#: From this error on, the note is a warning.
_POOR = 0.1
#: The result is far off above this error and this multiple of its estimate, and always above one.
_MISSING, _UNFORESEEN = 0.5, 100


def slow_pole_remarks(evidence: Evidence) -> list[Remark]:
    found, band = evidence.found, evidence.prepared.band
    if found.stand_in is None or evidence.prepared.request.norm.sampled:
        return []
    poles = found.stand_in.poles
    poles = poles[np.argsort(abs(poles))]
    top = evidence.prepared.problem.core.top_frequency()
    if len(poles) <= _FEW and (abs(poles) < _UNLEARNT**2 * top).all():
        # Beside poles that slow, all others have looked infinite.
        poles = np.r_[poles, -top * np.geomspace(1e-3, 1, _FEW)]
    if band:
        poles = poles[(abs(poles) >= band[0]) & (abs(poles) <= band[1])]
    for count in range(min(_FEW, len(poles) // 2), 0, -1):
        last, first = abs(poles[count - 1 : count + 1])
        minor = max((share for gap, share in _GAPS if first >= gap * last), default=0)
        error = minor and _error_among(evidence, poles[count : count + 4 * _FEW], minor)
        if worth_a_note(error, found.estimate):
            slow, rest = map(evidence.prepared.users_frequency, (last, first))
            text = _remedy(evidence.prepared, slow, rest, error)
            far_off = error > np.clip(_UNFORESEEN * found.estimate, _MISSING, 1)
            kind = FarOffWarning if far_off else SlowPoleWarning
            return [(text, kind if error > _POOR else None)]
    return []


def _error_among(evidence: Evidence, poles: Array, minor: float) -> float:
    """Of the response at their peaks, or zero if their share of the norm is not `minor`."""
    found = evidence.found
    assert found.stand_in is not None
    points = abs(poles.real) + 1j * poles.imag
    if evidence.prepared.band:
        points = 1j * np.where(poles.imag != 0, poles.imag, abs(poles))
    widths = np.sqrt(2 * abs(poles.real))[:, None, None]
    values = widths * found.stand_in.response(points)
    share = norm(values, axis=(1, 2)).max() / evidence.size
    if not 0 < share < minor:
        return 0.0
    gaps, whole = widths * evidence.expected_gap(points), evidence.reduced(points)
    if share < _UNLEARNT:
        at = np.argsort(-norm(values, axis=(1, 2)))[:FRESH_POINTS]
        points, widths, values, whole = points[at], widths[at], values[at], whole[at]
        gaps = widths * evidence.in_core_terms(points, evidence.fresh(points) - whole)
    # What is kept can cancel most of the slow poles' response here.
    whole = widths * evidence.in_core_terms(points, whole - found.restored.rom.D) + gaps
    return float(norm(gaps) / max(np.minimum(norm(values), norm(whole)), 1e-300))


def _remedy(prepared: Prepared, slow: float, rest: float, error: float) -> str:
    system, between = prepared.system, float(f"{max(np.sqrt(slow * rest), rest / 100):.2g}")
    low, high, option = (system._frequency_text(omega, 2) for omega in (slow, rest, between))
    option = option.replace(" ", "") if system._hertz else f"{between:g}"
    remedy = f"--keep-below {option} (keep_below={between:g}) keeps them exactly"
    if prepared.kept and prepared.kept.wanted:
        remedy = f"An order above {prepared.kept.wanted} leaves room to keep them exactly"
    size = f"about {error:.0%}" if error < 1 else "entirely"
    return (
        f"poles up to {low} carry nearly all of the H2 norm, and from {high} on the response is "
        f"{size} off. {remedy}, and optimises the rest"
    )
