"""The last check: holds a finished model against the user's own, and says what its error hides."""

from dataclasses import replace

from ..._errors import AccuracyWarning, RefutedWarning
from ..._prepare.pipeline import Prepared
from ..outcome import Found
from .digits import digit_remarks
from .evidence import Evidence
from .slow import slow_pole_remarks
from .solves import against_fresh_solves


def last_check(prepared: Prepared, found: Found) -> Found:
    """With its remarks, and with no estimate or claim to be exact that the check refutes."""
    if found.halted or not found.stable:
        return replace(found, exact=False)
    evidence = Evidence(prepared, found)
    if not found.shifts.size:  # all of it is kept
        return replace(found, remarks=digit_remarks(evidence))
    shown, exact = against_fresh_solves(evidence)
    slow = slow_pole_remarks(evidence)
    remarks = [*digit_remarks(evidence), *slow]
    if shown:
        text = (
            f"a fresh solve shows an error of at least {shown:.2g}"
            f"{', which is worse than none' * (shown > 1)}, where the reduction had estimated "
            f"{found.estimate:.2g}. Measure it with --h2-error (h2_error, peak_error), or try "
            "another order"
        )
        remarks.append((text, RefutedWarning))
    if found.caveat:
        remarks.append((found.caveat, AccuracyWarning))
    return replace(
        found, estimate=shown or found.estimate, exact=exact and not slow, remarks=remarks
    )
