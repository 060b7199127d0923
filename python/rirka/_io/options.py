"""The arguments of `load`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._errors import InvalidSystemError
from .._model.checks import flag, fraction, numeric, sampling_time
from .._model.digits import checked_digits
from .parameters import TermSource

_QUANTITIES = ("displacement", "velocity", "acceleration")
PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Options:
    var: Mapping[str, str] = field(default_factory=dict)
    files: Mapping[str, PathLike] = field(default_factory=dict)
    c_from_b: bool = False
    symmetric: bool = False
    drive: tuple[str, ...] = ()
    sense: tuple[str, ...] = ()
    rayleigh: tuple[float, ...] = ()
    dt: float | None = None
    digits: int | None = None
    shake: tuple[str, ...] = ()
    damping_ratio: float = 0.0
    loads: bool = False
    ambient: bool = False
    #: An export may go without ports, as for a look at what it holds.
    bare: bool = False
    terms: tuple[TermSource, ...] = ()

    @property
    def sensed(self) -> list[tuple[str, int]]:
        """Where each output is, and how often it is differentiated."""
        parts = ((port, *port.rpartition(":")[::2]) for port in self.sense)
        return [
            (place, _QUANTITIES.index(kind.lower()))
            if place and kind.lower() in _QUANTITIES
            else (port, 0)
            for port, place, kind in parts
        ]

    @property
    def chooses_inputs(self) -> bool:
        return bool(self.drive or self.shake or self.loads or self.ambient)

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Options":
        """From a user's arguments, by their names in `load`. Others are ignored."""
        given = arguments.get
        rayleigh, ratio = given("rayleigh"), given("damping_ratio")
        drive, sense, shake = (_ports(name, given(name)) for name in ("drive", "sense", "shake"))
        factors: Any = () if rayleigh is None else numeric("rayleigh", rayleigh)
        if rayleigh is not None and (
            factors.shape != (2,) or factors.dtype.kind == "c" or factors.min() < 0
        ):
            raise InvalidSystemError(
                f"rayleigh must be (alpha, beta), neither negative, not {rayleigh!r}"
            )
        if given("c_from_b") and sense:
            raise InvalidSystemError("give either sense or c_from_b: both choose the outputs")
        if ratio is not None and rayleigh is not None:
            raise InvalidSystemError("give either damping_ratio or rayleigh: both set the damping")
        return cls(
            given("var") or {},
            given("files") or {},
            bool(given("c_from_b")),
            bool(given("symmetric")),
            drive,
            sense,
            tuple(map(float, factors)),
            sampling_time(given("dt")),
            checked_digits(given("digits")),
            shake,
            0.0 if ratio is None else fraction("damping_ratio", ratio),
            flag("loads", given("loads")),
            flag("ambient", given("ambient")),
        )


def _ports(name: str, given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    listed = (given,) if isinstance(given, str) or not hasattr(given, "__iter__") else tuple(given)
    if any(isinstance(port, float) for port in listed):
        raise InvalidSystemError(
            f"{name} takes texts such as '12.3': as a number, 12.10 would be 12.1"
        )
    return tuple(str(port).strip() for port in listed)
