"""What the one error hides: the steady state, single channels, and lost passivity."""

from dataclasses import replace

import numpy as np
from numpy.linalg import norm

from .. import _core
from .._analysis.axis_norm import Axis, AxisNorm
from .._analysis.dense_norm import SchurModel
from .._analysis.passivity import most_active_frequency
from .._analysis.peaks import RINGING, gain, ringing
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
from .forms.modal import Small
from .outcome import SOLVED, Found

LOST_PASSIVITY = "the model is passive, but the reduced one is not"
#: More channels take longer than the reduction, so they wait until they are asked for.
_MOST_CHANNELS = 1000
#: A feedthrough is worth a note above this error, if it leaves less than this share of it.
_FINE, _HELPS = 1e-4, 0.8
#: A resonance so many times slower and higher than one that is kept has been passed over.
_FAR_BELOW, _FAR_HIGHER = 100, 3


def is_cheap(prepared: Prepared) -> bool:
    return prepared.system.inputs * prepared.system.outputs <= _MOST_CHANNELS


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
    dc_error = 0.0 if step and np.isnan(found.dc_error) and not found.gap else found.dc_error
    if isinstance(stand_in, SchurModel) and found.findings and not found.channels:
        if found.stable:
            norms, gaps = _core.channel_norms(stand_in.triple, small.triple)
        if not step:
            # Beside slow kept poles, the core has not solved at zero.
            steady = found.findings.static_gain
            steady = steady if steady.size else stand_in.response(np.zeros(1))[0]
            gap = (steady - small.response(np.zeros(1))[0]) / prepared.weights
            dc_error = _dc_error(gap, rom, found.shifts)
    elif stand_in and not step and not found.over_range and _reaches_rest(prepared, stand_in.poles):
        gap = found.gap_at(prepared, np.zeros(1))[0]
        dc_error = _dc_error(gap / prepared.weights, rom, found.shifts)
    with np.errstate(all="ignore"):
        norms = norms * heard_ports(prepared.problem, norms) if found.stable else norms
        silent = norms <= 1e-12 * np.sqrt(norm(norms, axis=1)[:, None] * norm(norms, axis=0))
        channels = np.where(silent, np.nan, gaps / norms)
        headline = found.estimate if request.norm.peak else float(norm(gaps) / norm(norms))
        notes = remarks + _port_notes(norms, gaps, headline, prepared)
    if worth_a_note(dc_error, headline) and not step:
        size, mended = ("up to ", "fits it too") if found.over_range else ("", "makes it exact")
        notes.append(
            f"the steady state is {size}{dc_error:.1%} off; --match-dc (match_dc=True) {mended}"
        )
    notes += _on_feedthrough(prepared, found) + _on_lowest_modes(prepared, found)
    other_norm = step or request.norm.weighted or prepared.band or rom.dt or prepared.is_sampled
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


def _reaches_rest(prepared: Prepared, poles: Array) -> bool:
    """Whether a stand-in with these poles is right at zero."""
    low = prepared.band[0] if prepared.band else 0
    return bool(low <= abs(poles).min() / 2) and not (prepared.kept and prepared.kept.nullity)


def _on_feedthrough(prepared: Prepared, found: Found) -> list[str]:
    """In a band, where a constant could stand for the modes above it."""
    request, rom = prepared.request, found.reduced.rom
    open_ = request.form.feedthrough is None and not request.frees_feedthrough(prepared.feedthrough)
    if not (open_ and request.norm.fades and found.stand_in and found.estimate > _FINE):
        return []
    if found.gap or rom.is_complex or request.form.passive or not found.shifts.size:
        return []
    axis_norm = AxisNorm(Axis.of(prepared), found.curves(prepared)[0])
    model = Small.of_core(prepared, rom)
    weighing, values = axis_norm.sampled(model.curve, rom.order)
    freed = model.corrected(weighing, values, (), with_constant=True)
    before, after = (
        norm(weighing(values - own.curve.at(weighing.points))) for own in (model, freed)
    )
    if after > _HELPS * before:
        return []
    return [
        f"a constant for the faster modes would cut the error to {after / before:.0%} of it or "
        "less; --feedthrough (feedthrough=True) allows one"
    ]


def _on_lowest_modes(prepared: Prepared, found: Found) -> list[str]:
    """Where the highest modes of a mesh outweigh them in the H2 norm, as in a velocity."""
    if not (isinstance(found.stand_in, SchurModel) and found.shifts.size) or found.gap:
        return []
    poles, kept = ringing(found.stand_in.poles), ringing(-found.shifts.conj())
    if not (poles.size and kept.size):
        return []
    fastest = abs(kept).max()
    far = abs(poles[:, None] - kept).min(axis=1) > RINGING * abs(poles)
    skipped = abs(poles[far & (abs(poles) < fastest / _FAR_BELOW)])
    heights = gain(found.stand_in.response(1j * np.r_[skipped, fastest]))
    if not (higher := skipped[heights[:-1] > _FAR_HIGHER * heights[-1]]).size:
        return []
    first = prepared.system._frequency_text(prepared.users_frequency(higher.min()), 3)
    return [
        f"states have gone to far faster modes in place of higher peaks, as at {first}; "
        '--band LOW:HIGH (band=) or --norm peak (norm="peak") keeps those'
    ]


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
