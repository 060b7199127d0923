"""What a fit returns, and the sentence that explains it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._analysis.axis_norm import AxisNorm, Response
from .._analysis.curve import Curve
from .._analysis.dense_norm import CentredModel, SchurModel
from .._analysis.followed import Refined
from .._errors import ConvergenceWarning, FarOffWarning, OrderWarning, RefutedWarning
from .._model.parametric import ParametricSystem
from .._model.result import Iteration
from .._prepare.pipeline import Prepared
from .._prepare.step import Reduced
from .._settings import Findings, Settings
from .._types import Array

#: A text with the class of its warning, or None if it is only a note.
Remark = tuple[str, type[Warning] | None]
#: The share of a response that its own solve may miss, and the error of an exact model.
SOLVED, EXACT = 1e-8, 1e-7
_SHORTFALLS = {
    "iteration limit": "it reached the iteration limit; raise max_iterations, or continue from "
    "this result with init",
    "stalled": "the optimality conditions stopped improving; try another order, or a larger tol",
    "stopped": "the callback stopped it",
    "interrupted": "it was interrupted; continue from this result with init",
}


@dataclass(frozen=True)
class OverRange:
    """Of a model with parameters."""

    rom: ParametricSystem
    #: Infinite if it is unstable somewhere.
    worst: float
    at: dict[str, float]
    samples: Array


@dataclass(frozen=True)
class Found:
    #: In the core's terms. Where the form has no such terms, that of the general form.
    reduced: Reduced
    shifts: Array
    outcome: str = "converged"
    stable: bool = True
    exact: bool = False
    #: NaN where the method has none.
    estimate: float = 0.0
    floor: float = 0.0
    history: tuple[Iteration, ...] = ()
    #: The norm and the error of each channel, where the method has them anyway.
    channels: tuple[Array, Array] | None = None
    findings: Findings | None = None
    #: What the method has optimised against.
    stand_in: SchurModel | CentredModel | None = None
    #: Its states are orthonormal in H2, as those of the default method are.
    balanced: bool = False
    #: Why the estimate is less certain than promised, if it is.
    caveat: str = ""
    #: Once it is in the user's terms: the model, at the centre of any parameters.
    final: Reduced | None = None
    over_range: OverRange | None = None
    #: Where `reduced` is not the model: its weighted error at points, and that at rest.
    gap: Callable[[Array], Array] | None = None
    dc_error: float = math.nan
    #: Where the fit has judged it by samples: at each value of any parameters, against what.
    compared: Sequence[tuple[AxisNorm, Response]] = ()
    #: Those give its peak error as well as a measurement would, or no measurement can.
    knows_peak: bool = False
    #: The reduction itself, with its factors, where a fit in the peak norm can go on with it.
    refined: Refined | None = None
    proved: bool = False
    kept_poles: Sequence[complex] = ()
    #: To the message.
    additions: Sequence[str] = ()
    #: The deepest cause first.
    remarks: Sequence[Remark] = ()

    @property
    def restored(self) -> Reduced:
        assert self.final
        return self.final

    @property
    def worst(self) -> float:
        """What a requested error bounds."""
        return self.over_range.worst if self.over_range else self.estimate

    @cached_property
    def small(self) -> SchurModel:
        rom = self.reduced.rom
        return SchurModel.of_scaled(rom.A, rom.B, rom.C) if self.balanced else SchurModel.of(rom)

    def curves(self, prepared: Prepared) -> tuple[Curve, Curve]:
        """Of the stand-in, and of `reduced`."""
        assert self.stand_in
        own = Curve.of_core(prepared, self.small, self.reduced.direct)
        return Curve.of_core(prepared, self.stand_in), own

    def gap_at(self, prepared: Prepared, points: Array) -> Array:
        """The weighted error, by the stand-in."""
        if self.gap:
            return self.gap(points)
        full, own = self.curves(prepared)
        # The constants may be far larger than their difference.
        moving = full.model.response(points) - own.model.response(points)
        return np.asarray(full.constant - own.constant + own.gain(points) * moving)

    @property
    def sensitivity(self) -> float:
        return self.findings.sensitivity if self.findings else 0.0

    @property
    def halted(self) -> bool:
        return self.outcome in ("interrupted", "stopped")


@dataclass(frozen=True)
class Conclusion:
    converged: bool
    message: str
    #: At most one, so that a cause is not reported again through its effects.
    warning: Warning | None
    notes: list[str]


def conclude(found: Found, settings: Settings, iterations: int) -> Conclusion:
    order, remarks = found.restored.rom.order, found.remarks
    shortfall = _shortfall(found, settings, order)
    far_off = any(kind in (FarOffWarning, RefutedWarning) for _, kind in remarks)
    alarm = next((kind(text) for text, kind in remarks if kind), None)
    notes = [text for text, kind in remarks if not kind or text == str(alarm)]
    # What the user has cut short explains itself.
    if shortfall and (alarm is None or found.outcome not in ("converged", "stalled")):
        return Conclusion(False, shortfall, ConvergenceWarning(shortfall), notes)
    if shortfall or far_off:
        return Conclusion(False, shortfall or str(alarm), alarm, notes)
    if settings.error or order >= settings.order:
        return Conclusion(True, f"converged in {iterations} iterations", alarm, notes)
    text = f"no model of order {settings.order} was found that beats this one of order {order}"
    if found.exact:
        text = (
            f"order {order} is already exact to rounding error, so the model has {order} states "
            f"instead of {settings.order}"
        )
    return Conclusion(True, text, alarm or OrderWarning(text), notes)


def _shortfall(found: Found, settings: Settings, order: int) -> str:
    """The first, of which the others follow."""
    ending = f"{settings.method} did not converge: {_SHORTFALLS.get(found.outcome)}"
    if not found.stable and found.over_range:
        return "the reduced model is unstable somewhere in the range; try another order"
    if not found.stable:
        unstable = "the reduced model is unstable; method 'auto' returns a stable one"
        return unstable if found.outcome == "converged" else f"{ending}. Also, {unstable}"
    if settings.error and not found.worst <= settings.error and not found.halted:
        return (
            f"the error {settings.error:.3g} was not reached: the best model found has order "
            f"{order} and error {found.worst:.3g}; ask for a larger error"
            + (", or raise max_order" if order == settings.order else "")
        )
    if found.outcome != "converged":
        return ending
    # No model at all has an error of one.
    if found.estimate > 1 + 1e-6:
        return (
            f"with an error of {found.estimate:.3g}, the reduced model is worse than none; try a "
            "higher order"
        )
    return ""
