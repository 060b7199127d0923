"""The C++ core. Blocks are in its scaled coordinates; factors must not outlive their problem."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from ._settings import Description, FitTask, Resources, Samples, Settings, Term
from ._types import Array, Matrix

path: str
#: T, B and C of a triangular model.
Triple: TypeAlias = tuple[Array, Array, Array]
#: The triple, the centre and the finite poles of ``C (I + (s - centre) T)^-1 B``.
Centred: TypeAlias = tuple[Triple, float, Array]

class Reducer:
    def reduce(self) -> dict[str, Any]: ...
    def retry(self, true_error: float, /) -> dict[str, Any] | None:
        """Another result if the last one misses the target error, and a higher order may not."""

    def error_curve(self, orders: Sequence[int], /) -> list[float]: ...
    def explore(self) -> None: ...
    def sketch(self) -> dict[str, Any]:
        """A balanced truncation. Further columns of its V and W span the stand-in."""

    def findings(self) -> dict[str, Any]: ...

class Adi:
    """See cpp/src/engine/adi.hpp."""

    adjoint: bool
    left: float
    seconds: float
    def cycle(self) -> list[tuple[complex, Array]]: ...

class Factor:
    @property
    def shift(self) -> complex: ...
    @property
    def definite(self) -> bool: ...
    @property
    def real(self) -> bool: ...

class RealProblem:
    def __init__(
        self,
        A_E_B_C: Sequence[Matrix],
        M_damping_K: Sequence[Matrix] | None,
        resources: Resources,
        /,
    ) -> None: ...
    def scaling(self) -> tuple[Array, Array]: ...
    def ports(self) -> tuple[Array, Array]: ...
    def described(self, description: Description, /) -> RealProblem:
        """Another problem with the same matrices, solver and counters."""

    def reducer(self, settings: Settings, /) -> Reducer: ...
    def adi(self) -> Adi: ...
    def top_frequency(self) -> float: ...
    def counts(self) -> tuple[int, int]: ...
    def threaded(self) -> bool: ...
    def cost(self) -> tuple[float, float, float]: ...
    def set_tolerance(self, tolerance: float, /) -> None: ...
    def dense_seconds(self) -> float: ...
    def measure(
        self, rom: Triple, accuracy: float, densely: bool, /
    ) -> tuple[float, float, float, Triple] | None: ...
    def measure_in_band(
        self, band: tuple[float, float], rom: Triple, constant: Array, accuracy: float, /
    ) -> tuple[Array, Array, float]:
        """The norm and the error of each channel, and the uncertainty of the whole error."""

    def sample(self, points: Array, reference: Array, accuracy: float, /) -> Centred | None: ...
    def factorize(self, shifts: Sequence[complex], step_aside: bool, /) -> list[Factor]: ...
    def solve_real(self, factor: Factor, block: Array, adjoint: bool, /) -> Array: ...
    def solve_complex(self, factor: Factor, block: Array, adjoint: bool, /) -> Array: ...
    def phase_seconds(self) -> dict[str, float]: ...
    def check_origin(self) -> tuple[Factor, dict[str, Any]]: ...
    def check_near(self, factor: Factor, /) -> None: ...

class ComplexProblem(RealProblem): ...

class RealLevel:
    """Of a multigrid cycle."""

    def __init__(self, transposed_A_P_R: Sequence[Matrix], /) -> None: ...
    def descend(self, b: Array, /) -> tuple[Array, Array]: ...
    def ascend(self, b: Array, x: Array, coarse: Array, /) -> Array: ...

class ComplexLevel(RealLevel): ...

class Fitter:
    """See cpp/src/goals/affine_fit.hpp."""

    def __init__(self, task: FitTask, /) -> None: ...
    def fit(
        self,
        start: Sequence[Term],
        most_steps: int,
        least_gain: float,
        threads: int,
        go_on: Callable[[float], bool],
        /,
    ) -> tuple[list[Array], float, str]:
        """The terms' matrices, the error, and how it ended."""

def affine_responses(
    terms: Sequence[Term], factors: Array, threads: int, centre: float, /
) -> list[Centred]: ...
def rule_for(
    band: tuple[float, float], poles: Array, order: int, finer: bool, /
) -> tuple[Array, Array]:
    """The points and the roots of their weights."""

def affine_parts(
    terms: Sequence[Term], factors: Array, threads: int, /
) -> list[tuple[Triple, Triple]]:
    """The stable and the unstable part, for each row of factors."""

def build_config() -> dict[str, str]: ...
def real_symmetry(matrix: Matrix, conjugate: bool, share: float, /) -> bool: ...
def complex_symmetry(matrix: Matrix, conjugate: bool, share: float, /) -> bool: ...
def channel_norms(first: Triple, second: Triple, /) -> tuple[Array, Array]: ...
def transfer(model: Triple, points: Array, /) -> Array:
    """A row for each point, in which the input changes fastest."""

def passive_fit(
    full: Triple, ABCD: Sequence[Array], samples: Samples | None, go_on: Callable[[float], bool], /
) -> tuple[Array, Array, Array, float, str]:
    """A, B, C, the relative error, and how it ended. `go_on` hears each error."""
