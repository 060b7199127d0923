"""What the core reads from Python: see cpp/bindings/conversions.hpp."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ._types import Array

#: A shift with its right and left direction. In a real model it stands for its conjugate too.
Point = tuple[complex, Array, Array]


@dataclass(frozen=True)
class Resources:
    threads: int
    memory_limit: float
    factor_budget: float
    dissection: Callable[[Array, Array], Array]
    solver: Any
    schur: Callable[[Array], tuple[Array, Array]]
    eigen: Callable[[Array], tuple[Array, Array]]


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
    adi: Callable[[float, list[complex]], tuple[Array, Array, Array, Array] | None] | None = None
