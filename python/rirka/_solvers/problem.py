"""A System handed to the core, with its solver, for Python code that needs shifted solves."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .. import _core
from .._config import available_threads, memory_limit, parse_bytes
from .._model.checks import for_core, is_hermitian, whole_number
from .._model.digits import DOUBLE_PRECISION
from .._model.system import System
from .._settings import Description, Findings, Resources, Settings
from .._types import Array, Matrix
from . import hooks
from .choice import make_solver
from .mapped import is_object

#: The share of the machine's memory that kept factors may take by default.
_FACTOR_SHARE = 0.3
#: The share that a single factor may take: the matrices and the bases need room too.
_ONE_FACTOR_SHARE = 0.75
_MOST_THREADS = 1024
#: Where so many real factors fit, one may wait for later use.
_SPARE_FACTORS = 8
#: A projection that has settled leaves out the poles above this multiple of its shift.
BEYOND_SHIFT = 10


@dataclass(frozen=True)
class Machine:
    """The arguments that say where and how to compute."""

    threads: int | None = None
    solver: Any = None
    memory: float | str | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Machine":
        """From a user's arguments, by their names. Others are ignored."""
        return cls(options.get("threads"), options.get("solver"), options.get("memory"))

    @property
    def built_in(self) -> "Machine":
        """For another matrix than the model's, which a user's own solver does not know."""
        return replace(self, solver=None) if is_object(self.solver) else self

    def thread_count(self) -> int:
        if self.threads is None:
            return available_threads()
        return whole_number("threads", self.threads, 1, _MOST_THREADS)


class Pencil:
    """What all descriptions of one model share."""

    def __init__(self, system: System, core: _core.RealProblem) -> None:
        self.system, self.core = system, core

    def _scaled(self, matrix: Matrix) -> Matrix:
        left, right = self.core.scaling()
        scaled = sp.csr_array(matrix, copy=True)
        scaled.data *= np.repeat(left, np.diff(scaled.indptr)) * right[scaled.indices]
        return scaled

    @cached_property
    def A(self) -> Matrix:
        return self._scaled(self.system.A)

    @cached_property
    def E(self) -> Matrix:
        return self._scaled(self.system.E)

    @cached_property
    def hermitian(self) -> bool:
        return not self.system._structure and is_hermitian(self.A) and is_hermitian(self.E)

    @cached_property
    def symmetric_structure(self) -> bool:
        parts = self.system._structure
        return bool(parts and all(map(is_hermitian, parts.square.values())))


class Problem:
    """A value: `described` makes another. Blocks and matrices are in the core's scaled states."""

    def __init__(
        self,
        system: System,
        machine: Machine | None = None,
        meanwhile: Callable[[], object] | None = None,
    ) -> None:
        """With a thread to spare, `meanwhile` runs while the core orders the matrix."""
        machine = machine or Machine()
        self.system = system
        self.threads = machine.thread_count()
        limit = float(memory_limit())
        self.factor_budget = _FACTOR_SHARE * limit
        if machine.memory is not None:
            self.factor_budget = min(parse_bytes(machine.memory), 0.9 * limit)
        solver, second_order = make_solver(machine.solver, system, self.threads)
        resources = Resources(
            self.threads,
            _ONE_FACTOR_SHARE * limit,
            self.factor_budget,
            partial(hooks.nested_dissection, len(system._equations.B)),
            solver,
        )
        matrices = [for_core(M) for M in second_order or (system.A, system.E)]
        build = _core.ComplexProblem if system.is_complex else _core.RealProblem
        make = partial(build, matrices, system.B, system.C, resources)
        if meanwhile and self.threads > 1:
            with ThreadPoolExecutor(1) as pool:
                beside = pool.submit(meanwhile)
                plain = make()
            beside.result()
        else:
            plain = make()
        self.pencil = Pencil(system, plain)
        self.description = Description(DOUBLE_PRECISION)
        self.core = plain.described(self.description)
        #: The core lends its factor at the origin to later runs only while somebody holds it.
        self._origin: _core.Factor | None = None
        #: The last search for its slow poles, by its arguments. Another would cost a factorization.
        self.searched: dict[tuple[float, ...], Any] = {}

    def described(self, **changes: Any) -> "Problem":
        """The same matrices, solver and counters, with these fields of the description changed."""
        other = copy(self)
        other.description = replace(self.description, **changes)
        other.core = self.pencil.core.described(other.description)
        other._origin, other.searched = None, {}
        return other

    def keep_origin(self) -> None:
        """The factor of a run that is about to end, if the budget has room to spare."""
        if _SPARE_FACTORS * self.core.cost()[2] < self.factor_budget:
            self._origin = self.core.origin_factor()

    @property
    def factorizations(self) -> int:
        """So far."""
        return self.core.counts()[0]

    @property
    def singular(self) -> bool:
        return self.description.fastest_pole < np.inf

    @property
    def silent(self) -> bool:
        """No input or no output is left, as where all of a model is kept."""
        return not all(port.any() for port in self.core.ports())

    @property
    def above_poles(self) -> float:
        """For a singular E, a shift above its finite poles."""
        return self.description.fastest_pole / BEYOND_SHIFT

    def terms(self, left: Array, right: Array, frequency: Array | float = 0.0) -> Array:
        """For each pair of columns, the sum of the sizes of all terms of ``y^H (sE - A) x``."""
        rate, x = frequency + self.description.cancelled_rate, abs(right)
        sizes = abs(self.pencil.A) @ x + (rate * (abs(self.pencil.E) @ x) if np.any(rate) else 0)
        return np.asarray((abs(left) * sizes).sum(axis=0))

    @staticmethod
    def times(matrix: Matrix, block: Array, adjoint: bool = False) -> Array:
        return np.asarray((matrix.T @ block.conj()).conj() if adjoint else matrix @ block)

    def factorize(self, shift: complex) -> _core.Factor:
        """Raises SingularShiftError at a pole."""
        return self.core.factorize([shift], False)[0]

    def factorize_each(
        self, shifts: Sequence[complex], step_aside: bool = True
    ) -> Iterator[_core.Factor]:
        """Factorize on all threads, holding no more factors than the budget allows."""
        affordable = self.factor_budget / max(2 * self.core.cost()[2], 1)
        batch = max(1, min(self.threads, int(affordable)))
        for first in range(0, len(shifts), batch):
            factors = self.core.factorize(list(shifts[first : first + batch]), step_aside)
            while factors:
                yield factors.pop(0)

    def solve(self, factor: _core.Factor, block: Array, adjoint: bool = False) -> Array:
        if factor.real and not np.iscomplexobj(block):
            return self.core.solve_real(factor, block, adjoint)
        return self.core.solve_complex(factor, block, adjoint)

    def solve_unscaled(self, factor: _core.Factor, block: Array, adjoint: bool = False) -> Array:
        """In the states of the system."""
        before, after = self.core.scaling()[:: -1 if adjoint else 1]
        return np.asarray(after[:, None] * self.solve(factor, before[:, None] * block, adjoint))

    def response(self, points: Sequence[complex], step_aside: bool = True) -> Array:
        """Between its ports, by a factorization at each point."""
        B, adjoint_C = self.core.ports()
        factors = self.factorize_each(points, step_aside)
        return np.array([adjoint_C.conj().T @ self.solve(factor, B) for factor in factors])

    def check_origin(self) -> tuple[_core.Factor, Findings]:
        """The factor at zero, or at the shift that stands in for it, after a check of stability."""
        factor, findings = self.core.check_origin()
        return factor, Findings(**findings)

    def explore(self, order: int) -> Findings:
        reducer = self.core.reducer(Settings(order=min(order, self.system.order)))
        reducer.explore()
        return Findings(**reducer.findings())

    def no_model(self) -> tuple[Array, Array, Array]:
        """T, B and C without states."""
        return np.zeros((0, 0)), self.system.B[:0], self.system.C[:, :0]
