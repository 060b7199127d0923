"""What the one error hides: the steady state, single channels, and lost passivity."""

from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from .. import _core
from .._analysis.dense_norm import SchurModel
from .._analysis.passivity import most_active_frequency
from .._analysis.response import transfer_as_scaled
from .._errors import SingularShiftError
from .._model.request import Form
from .._model.result import Details
from .._model.system import System
from .._prepare.discrete import to_z
from .._prepare.pipeline import Prepared
from .._prepare.weights import heard_ports
from .._types import Array
from .check import last_check
from .check.evidence import NOTICEABLE, worth_a_note
from .outcome import SOLVED, Found

LOST_PASSIVITY = "the model is passive, but the reduced one is not"
#: More channels take longer than the reduction, so they wait until they are asked for.
_MOST_CHANNELS = 1000


def is_cheap(prepared: Prepared, found: Found) -> bool:
    return prepared.system.D.size <= _MOST_CHANNELS and not np.isnan(found.estimate)


def details_afresh(prepared: Prepared, found: Found) -> Details:
    """The paper's methods leave no stand-in, so one has to be made."""
    findings = prepared.problem.explore(found.reduced.rom.order)
    found = replace(found, findings=findings, stand_in=SchurModel(*findings.stand_in))
    return details(prepared, found, [text for text, _ in last_check(prepared, found).remarks])


def details(prepared: Prepared, found: Found, remarks: list[str]) -> Details:
    """The last check's `remarks` come first among the notes."""
    small, stand_in, rom = found.small, found.stand_in, found.restored.rom
    request, step = prepared.request, prepared.request.norm.step
    unknown = np.full(rom.D.shape, np.nan)
    norms, gaps = found.channels or (unknown, unknown)
    dc_error = 0.0 if step and not found.gap else found.dc_error
    if isinstance(stand_in, SchurModel) and found.findings and not found.gap:
        if found.stable:
            norms, gaps = _core.channel_norms(stand_in.triple, small.triple)
        if not step:
            # Beside slow kept poles, the core has not solved at zero.
            gain = found.findings.static_gain
            gain = gain if gain.size else stand_in.response(np.zeros(1))[0]
            gap = prepared.restore_gain(gain - small.response(np.zeros(1))[0])
            dc_error = _dc_error(gap, rom, found.shifts)
    with np.errstate(all="ignore"):
        norms = norms * heard_ports(prepared.problem, norms) if found.stable else norms
        silent = norms <= 1e-12 * np.sqrt(norm(norms, axis=1)[:, None] * norm(norms, axis=0))
        channels = np.where(silent, np.nan, gaps / norms)
        headline = float(norm(gaps) / norm(norms))
        notes = remarks + _port_notes(norms, gaps, headline, prepared)
    if worth_a_note(dc_error, headline) and not step:
        size, mended = ("up to ", "fits it too") if found.over_range else ("", "makes it exact")
        notes.append(
            f"the steady state is {size}{dc_error:.1%} off; --match-dc (match_dc=True) {mended}"
        )
    other_norm = step or request.norm.weighted or prepared.band or rom.dt
    slow_kept = prepared.kept and prepared.kept.stable_part()
    plain = request.form == Form() and found.stable and not (other_norm or slow_kept)
    if plain and prepared.energy.passive_by_form:
        frequency = most_active_frequency(small, prepared.feedthrough)
        if frequency is not None:
            notes.append(
                f"{LOST_PASSIVITY}, at {rom._frequency_text(frequency, 4)}; --passive "
                "(passive=True) keeps it so"
            )
    return dc_error, channels, tuple(notes)


def _dc_error(gap: Array, rom: System, shifts: Array) -> float:
    try:
        full = transfer_as_scaled(rom, [1.0 if rom.dt else 0.0])[0] + gap
    except SingularShiftError:
        return np.nan
    size = float(norm(full))
    if norm(gap) > NOTICEABLE * size:
        points = 1j * abs(shifts) * (1 + 1e-9)
        values = transfer_as_scaled(rom, list(to_z(points) if rom.dt else points))
        peak = norm(values, axis=(1, 2)).max(initial=norm(rom.D))
        # No response at rest, as of a velocity or a high-pass.
        size = peak if size <= SOLVED * peak else size
    return float(norm(gap) / max(size, 1e-300))


def _port_notes(norms: Array, gaps: Array, headline: float, prepared: Prepared) -> list[str]:
    notes = []
    for axis, side in ((1, "output"), (0, "input")):
        sizes = norm(norms, axis=axis)
        errors = np.where(sizes > 1e-30 * sizes.max(), norm(gaps, axis=axis) / sizes, 0)
        worst = int(np.argmax(errors))
        names = getattr(prepared.system, f"{side}_names")
        weighted = getattr(prepared.request.norm, f"{side}_weights") is not None
        if not weighted and worth_a_note(errors[worst], headline):
            notes.append(
                f"{side} {names[worst] if names else worst} has an error of {errors[worst]:.1%}; "
                f"--{side}-weights equal "
                f'({side}_weights="equal") gives all the same weight'
            )
    return notes
