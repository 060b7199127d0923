"""What a reduction is asked for: a norm, a form and a kept part, and which of them combine."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from .._errors import InvalidSystemError
from .._types import Array
from .checks import flag, numeric
from .parametric import ParametricSystem, base_of, parameters_of
from .system import System

#: A positive number for each port, "equal", or None.
Weights = Array | str | None

_FORMS = ("passive", "second_order", "a model with parameters")
_UNEQUAL_WEIGHTS = "other weights on the inputs than on the outputs"
#: Each of the first with each of the second is refused, for that reason. The manual has this table.
CONFLICTS = (
    (_FORMS, ("discrete time",), "the forms are those of continuous time"),
    (_FORMS, ("complex matrices",), "the forms rest on a real energy"),
    (
        (*_FORMS, "band"),
        ("another method than 'auto'",),
        "IRKA's conditions are those of the general form on the whole axis",
    ),
    (("band", _FORMS[2]), ("init",), "shifts give a start only on the whole axis, at one value"),
    (_FORMS[2:], ("a solver of your own",), "it knows the matrices at one value only"),
    (("passive",), (_UNEQUAL_WEIGHTS,), "they change the power"),
)


@dataclass(frozen=True, eq=False)
class Norm:
    """How an error is measured. With parameters, it is the root mean square over their range."""

    #: That of the step response, whose steady state is then exact.
    step: bool = False
    band: tuple[float, float] | None = None
    input_weights: Weights = None
    output_weights: Weights = None

    @property
    def weighted(self) -> bool:
        return self.input_weights is not None or self.output_weights is not None


@dataclass(frozen=True)
class Form:
    """What the result has to be."""

    passive: bool = False
    second_order: bool = False
    parametric: bool = False


@dataclass(frozen=True)
class Keep:
    """What is copied exactly: all that has no H2 norm, and the poles below an angular frequency."""

    unstable: bool = False
    below: float = 0.0


@dataclass(frozen=True, eq=False)
class Request:
    norm: Norm = Norm()
    form: Form = Form()
    keep: Keep = Keep()

    @classmethod
    def of(cls, model: System | ParametricSystem, options: Mapping[str, Any]) -> "Request":
        """From a user's arguments, by their names in `reduce`. Others are ignored."""
        system, given = base_of(model), options.get
        flags = ("match_dc", "passive", "second_order", "keep_unstable")
        step, passive, second_order, unstable = (flag(name, given(name)) for name in flags)
        weights = (
            _weights(f"{side}_weights", given(f"{side}_weights"), count)
            for side, count in (("input", system.inputs), ("output", system.outputs))
        )
        below = given("keep_below")
        return cls(
            Norm(step, _band(given("band"), system.dt), *weights),
            Form(passive, second_order, model is not system),
            Keep(unstable or below is not None, _frequency(below, system.dt)),
        )

    def require_offered(self, model: System | ParametricSystem, *others: str) -> None:
        """`others` are those traits of the run, in the words of CONFLICTS, that are not ours."""
        system, norm, form = base_of(model), self.norm, self.form
        terms = (matrix for own in parameters_of(model) for matrix in own._matrices.values())
        traits = dict(zip(_FORMS, (form.passive, form.second_order, form.parametric), strict=True))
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


def _weights(name: str, given: Any, count: int) -> Weights:
    if given is None or (isinstance(given, str) and given == "equal"):
        return given
    values = np.zeros(0) if isinstance(given, str) else numeric(name, given)
    if values.size != count or np.iscomplexobj(values) or not (values > 0).all():
        raise InvalidSystemError(
            f"{name} must be 'equal' or {count} positive numbers, one for each port, not "
            f"{given!r}; to ignore a port, leave it out of the model"
        )
    return np.asarray(values.ravel())
