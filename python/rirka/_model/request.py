"""What a reduction is asked for: a norm, a form and a kept part, and which of them combine."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from .._errors import InvalidSystemError
from .._types import Array
from .checks import flag, numeric
from .foreign import as_system, same_sampling
from .parametric import ParametricSystem, base_of, parameters_of
from .system import System

#: A positive number for each port, "equal", or None.
Weights = Array | str | None

NORMS = ("h2", "peak")
_FORMS = ("passive", "second_order", "a model with parameters")
_SAMPLED = ("the peak norm", "a filter", "a choice of feedthrough")
#: A pole of a filter has a larger damping ratio.
_ON_AXIS = 1e-13
_UNEQUAL_WEIGHTS = "other weights on the inputs than on the outputs"
#: Each of the first with each of the second is refused, for that reason. The manual has this table.
CONFLICTS = (
    (_FORMS, ("discrete time",), "the forms are those of continuous time"),
    (_FORMS, ("complex matrices",), "the forms rest on a real energy"),
    (_SAMPLED, ("complex matrices",), "their fit pairs each pole with its conjugate"),
    (
        (*_FORMS, *_SAMPLED, "band"),
        ("another method than 'auto'",),
        "IRKA's conditions are those of the general form in the plain H2 norm",
    ),
    (("band", _FORMS[2]), ("init",), "shifts give a start only on the whole axis, at one value"),
    (_FORMS[2:], ("a solver of your own",), "it knows the matrices at one value only"),
    (("passive",), (_UNEQUAL_WEIGHTS,), "they change the power"),
)


@dataclass(frozen=True, eq=False)
class Norm:
    """How an error is measured. With parameters, it is the root mean square over their range."""

    #: The steady state is exact. The H2 norm is then that of the step response.
    step: bool = False
    band: tuple[float, float] | None = None
    input_weights: Weights = None
    output_weights: Weights = None
    input_filter: System | None = None
    output_filter: System | None = None
    #: The largest error over frequency, in place of the H2 norm.
    peak: bool = False
    #: At each frequency, as a share of the response there.
    relative: bool = False

    @property
    def filters(self) -> list[System]:
        return [own for own in (self.output_filter, self.input_filter) if own]

    def numbers(self, system: System) -> tuple[Array, Array]:
        """The weights of the inputs and of the outputs, once equal ones have been found."""
        inputs, outputs = (
            np.ones(count) if own is None else np.asarray(own)
            for own, count in (
                (self.input_weights, system.inputs),
                (self.output_weights, system.outputs),
            )
        )
        return inputs, outputs

    @property
    def options(self) -> dict[str, Any]:
        """Those of a user that give the same peak."""
        return {
            "norm": NORMS[self.peak],
            "band": self.band,
            "relative": self.relative,
            "input_weights": self.input_filter or self.input_weights,
            "output_weights": self.output_filter or self.output_weights,
        }

    @property
    def sampled(self) -> bool:
        """No Gramian gives it."""
        return self.peak or bool(self.filters)

    @property
    def fades(self) -> bool:
        """Towards infinite frequency, so that a constant has a finite H2 norm."""
        ends = self.band is not None and self.band[1] < math.inf
        return ends or any(own.dt or not own.D.any() for own in self.filters)

    @property
    def weighted(self) -> bool:
        return self.input_weights is not None or self.output_weights is not None


@dataclass(frozen=True)
class Form:
    """What the result has to be."""

    passive: bool = False
    second_order: bool = False
    parametric: bool = False
    #: Whether the fit may change D. By default the norm decides.
    feedthrough: bool | None = None


@dataclass(frozen=True)
class Keep:
    """What is copied exactly: all that has no H2 norm, and the poles below an angular frequency."""

    unstable: bool = False
    below: float = 0.0
    #: The displacements at the inputs of a structure too, which makes it a superelement.
    interface: bool = False


@dataclass(frozen=True, eq=False)
class Request:
    norm: Norm = Norm()
    form: Form = Form()
    keep: Keep = Keep()

    @classmethod
    def of(cls, model: System | ParametricSystem, options: Mapping[str, Any]) -> "Request":
        """From a user's arguments, by their names in `reduce`. Others are ignored."""
        system, given = base_of(model), options.get
        flags = ("match_dc", "passive", "second_order", "keep_unstable", "relative")
        step, passive, second_order, unstable, relative = (flag(k, given(k)) for k in flags)
        (inputs, before), (outputs, after) = (
            _weights(side, given(f"{side}_weights"), system) for side in ("input", "output")
        )
        band, below, direct = (
            _band(given("band"), system.dt),
            given("keep_below"),
            given("feedthrough"),
        )
        if given("norm") not in (None, *NORMS):
            raise InvalidSystemError(f"norm must be 'h2' or 'peak', not {given('norm')!r}")
        if relative and not band:
            raise InvalidSystemError(
                "relative needs a band (--band, band=): every response fades somewhere, and no "
                "small model follows it for ever"
            )
        peak, direct = (
            relative or given("norm") == "peak",
            direct if direct is None else flag("feedthrough", direct),
        )
        return cls(
            Norm(step, band, inputs, outputs, before, after, peak, relative),
            Form(passive, second_order, model is not system, direct),
            Keep(unstable or below is not None, _frequency(below, system.dt)),
        )

    def frees_feedthrough(self, D: Array) -> bool:
        """Of a model with this one."""
        norm, asked = self.norm, self.form.feedthrough
        if norm.step or norm.peak:
            return asked is not False
        usual = bool(norm.band and np.isrealobj(D) and D.any())
        return norm.fades and (usual if asked is None else asked)

    def is_sampled(self, D: Array) -> bool:
        """Whether the core's own optimum is only a start for such a model."""
        return self.norm.sampled or self.frees_feedthrough(D) != self.norm.step

    def require_offered(self, model: System | ParametricSystem, *others: str) -> None:
        """`others` are those traits of the run, in the words of CONFLICTS, that are not ours."""
        system, norm, form = base_of(model), self.norm, self.form
        terms = (matrix for own in parameters_of(model) for matrix in own._matrices.values())
        traits = dict(zip(_FORMS, (form.passive, form.second_order, form.parametric), strict=True))
        chosen = self.is_sampled(np.zeros(1))
        traits |= dict(zip(_SAMPLED, (norm.peak, bool(norm.filters), chosen), strict=True))
        traits |= {
            "band": bool(norm.band),
            "discrete time": bool(system.dt),
            "complex matrices": system.is_complex or any(map(np.iscomplexobj, terms)),
            _UNEQUAL_WEIGHTS: not np.array_equal(norm.input_weights, norm.output_weights),  # type: ignore[arg-type]
        }
        if form.passive and system.inputs != system.outputs:
            raise InvalidSystemError(
                "passive needs one output for each input, so that their product is a power; the "
                f"model has {system.inputs} inputs and {system.outputs} outputs"
            )
        for firsts, seconds, reason in CONFLICTS:
            for pair in product(firsts, seconds):
                if all(traits.get(name) or name in others for name in pair):
                    raise InvalidSystemError(
                        "{} is not offered together with {}, because {}: leave out one of the "
                        "two".format(*pair, reason)
                    )


def _frequency(keep_below: Any, dt: float | None) -> float:
    if keep_below is None:
        return 0.0
    top = math.pi / dt if dt else math.inf
    if (
        isinstance(keep_below, bool)
        or not isinstance(keep_below, Real)
        or not 0 <= float(keep_below) < top
    ):
        limit = f" and below the Nyquist frequency, pi / dt = {top:.6g}" if dt else ""
        raise InvalidSystemError(
            f"keep_below must be an angular frequency of at least 0{limit}, not {keep_below!r}"
        )
    return float(keep_below)


def _band(band: Any, dt: float | None) -> tuple[float, float] | None:
    if band is None:
        return None
    edges = np.asarray(band)
    if edges.shape != (2,) or edges.dtype.kind not in "iuf" or not 0 <= edges[0] < edges[1]:
        raise InvalidSystemError(
            f"band must be two angular frequencies (low, high) with 0 <= low < high, not {band!r}"
        )
    if dt and edges[1] * dt > math.pi * (1 + 1e-9):
        raise InvalidSystemError(
            f"band must end at or below the Nyquist frequency, pi / dt = {math.pi / dt:.6g}"
        )
    return float(edges[0]), float(edges[1])


def _weights(side: str, given: Any, system: System) -> tuple[Weights, System | None]:
    """Numbers, or a filter."""
    name, count = f"{side}_weights", getattr(system, f"{side}s")
    if given is None or (isinstance(given, str) and given == "equal"):
        return given, None
    if not isinstance(given, str | Real | Sequence) and not hasattr(given, "__array__"):
        return None, _filter(side, as_system(given), system)
    values = np.zeros(0) if isinstance(given, str) else numeric(name, given)
    if values.size != count or np.iscomplexobj(values) or not (values > 0).all():
        raise InvalidSystemError(
            f"{name} must be 'equal', a filter, or {count} positive numbers, one for each port, "
            f"not {given!r}; to ignore a port, leave it out of the model"
        )
    return np.asarray(values.ravel()), None


def _filter(side: str, own: System, system: System) -> System:
    """One before the inputs drives them, and one behind the outputs takes them."""
    count, facing = getattr(system, f"{side}s"), "outputs" if side == "input" else "inputs"
    if own.D.size > 1 and getattr(own, facing) != count:
        raise InvalidSystemError(
            f"the filter of the {side}s needs {count} {facing}, or one input and one output, but "
            f"has {own.inputs} and {own.outputs}"
        )
    if own.is_complex or not same_sampling(own, system):
        raise InvalidSystemError(
            f"the filter of the {side}s must be real, and have the model's dt = {system.dt}"
        )
    poles = own.poles()
    growth = abs(poles) - 1 if own.dt else poles.real / (abs(poles) + 1e-300)
    if len(poles) < own.order:
        raise InvalidSystemError(
            f"the filter of the {side}s has a singular E, or grows without limit: give it as many "
            "poles as zeros"
        )
    if growth.max() > -_ON_AXIS:
        raise InvalidSystemError(
            f"the filter of the {side}s is not stable: it has a pole at "
            f"{poles[np.argmax(growth)]:.6g}. Only its gain counts, so mirror that pole, or give "
            "it a little damping"
        )
    return own
