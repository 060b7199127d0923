"""What the core reads from Python, and what it reports: see cpp/bindings/conversions.hpp."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ._types import Array, Matrix

#: A shift with its right and left direction. In a real model it stands for its conjugate too.
Point = tuple[complex, Array, Array]


@dataclass(frozen=True)
class Resources:
    threads: int
    memory_limit: float
    factor_budget: float
    dissection: Callable[[Array, Array], Array]
    solver: Any


@dataclass(frozen=True)
class KeptPoles:
    poles: Sequence[complex]
    #: X and Y of their invariant subspaces, with ``Y^H E X = I``.
    vectors: tuple[Array, Array]
    #: A shift that stands in for zero where some of them are near it.
    origin: float


@dataclass(frozen=True)
class Rayleigh:
    """damping = alpha M + beta K + dampers dampers^T"""

    alpha: float
    beta: float
    dampers: Matrix


@dataclass(frozen=True)
class Description:
    """What is known of a problem before any run. No run changes it."""

    #: The share of each entry that may be rounding error.
    precision: float
    #: A was found as a difference with this multiple of E, whose errors it shares.
    cancelled_rate: float = 0.0
    dissipation: str = "unknown"
    rayleigh: Rayleigh | None = None
    #: For a singular E, a bound on the finite poles.
    fastest_pole: float = math.inf
    kept: KeptPoles | None = None
    #: B and C^H, in place of the model's own.
    ports: tuple[Array, Array] | None = None


@dataclass(frozen=True)
class Findings:
    """What a run has learnt about the full model on its way."""

    #: A factorization has proved K, or -A, positive definite.
    origin_definite: bool
    all_poles_checked: bool
    #: The share of the weakest stiffness, or the like in A, that the digits leave open.
    sensitivity: float
    #: H(0), and T, B and C of the default method's last stand-in. Empty where there is none.
    static_gain: Array
    stand_in: tuple[Array, Array, Array]
    #: Of a reduction in a band: its stand-in, and the norm and the error of each channel.
    in_band: tuple[Any, Array, Array] | None


@dataclass(frozen=True)
class Term:
    """Of a model with parameters: see cpp/src/small/affine.hpp."""

    place: str
    power: int
    factor: int
    freedom: str
    matrix: Any


@dataclass(frozen=True)
class Samples:
    """See cpp/src/goals/sampled_error.hpp."""

    points: Array
    roots: Array
    values: Array
    power: float
    #: The left and the right one at each point, or none.
    filters: Sequence[tuple[Array, Array]]


#: Its factors; the target, or its T, B and C; its weight; and the rate of the target's filter.
FitValue = tuple[Array, Samples | tuple[Array, Array, Array], float, float]


@dataclass(frozen=True)
class FitTask:
    """See cpp/src/goals/affine_fit.hpp."""

    values: Sequence[FitValue]
    definite_powers: Sequence[int]
    corners: Array
    guards: Any
    kept: int
    modal: bool = False


@dataclass(frozen=True)
class Settings:
    order: int
    error: float = 0.0
    method: str = "auto"
    start: str = "natural"
    points: Sequence[Point] = ()
    tolerance: float = 1e-8
    max_iterations: int = 0
    window: int = 3
    seed: int = 0
    callback: Callable[[dict[str, Any]], bool] | None = None
    eigenvectors: Callable[[Any, int], Array] | None = None
    true_error: Callable[[Array, Array, Array], float] | None = None
    band: tuple[float, float] | None = None

    def shifts(self, system: Any) -> int:
        """So many the points stand for, in this model."""
        return sum(2 if s.imag and not system.is_complex else 1 for s, _, _ in self.points)
