"""The last check: holds a finished model against the user's own, and says what its error hides."""

from dataclasses import dataclass

from ..._errors import AccuracyWarning, ConvergenceWarning
from ..._prepare.pipeline import Prepared
from ..._prepare.step import Reduced
from ..outcome import Found, Remark
from .digits import digit_remarks
from .evidence import Evidence
from .slow import slow_pole_remarks
from .solves import against_fresh_solves


@dataclass(frozen=True)
class Verdict:
    estimate: float
    exact: bool
    #: The deepest cause first.
    remarks: tuple[Remark, ...] = ()
    far_off: bool = False


def last_check(prepared: Prepared, found: Found, restored: Reduced) -> Verdict:
    if found.halted or not found.stable:
        return Verdict(found.estimate, False)
    evidence = Evidence(prepared, found, restored)
    if not found.shifts.size:  # all of it is kept
        return Verdict(found.estimate, found.exact, tuple(digit_remarks(evidence)))
    estimate, exact = against_fresh_solves(evidence)
    faults = slow_pole_remarks(evidence)
    exact = exact and not faults
    if estimate > found.estimate:
        text = (
            f"a fresh solve shows an error of at least {estimate:.2g}"
            f"{', which is worse than none' * (estimate > 1)}, where the reduction had estimated "
            f"{found.estimate:.2g}. Measure it with --h2-error (h2_error), or try another order"
        )
        faults.append((text, AccuracyWarning))
    doubt: list[Remark] = [(found.doubt, AccuracyWarning)] if found.doubt else []
    remarks = (*digit_remarks(evidence), *faults, *doubt)
    far_off = any(kind and issubclass(kind, ConvergenceWarning) for _, kind in faults)
    return Verdict(estimate, exact, remarks, far_off)
