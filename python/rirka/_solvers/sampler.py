"""The response at many points from a few factorizations: a rational Krylov projection that
promises nothing away from the points, not even stability."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.linalg import norm

from .. import _core
from .._types import Array
from .problem import Problem

#: Up to this size the basis is complete from the start.
_DENSE_LIMIT = 300
_MOST_VECTORS = 600
#: More ports are mixed down to this many at each shift.
_WIDEST = 16
#: One start shift serves this ratio of frequencies.
_RANGE = 300
#: A round has to cut the change by this factor, or the worst point gets a factor of its own.
_PROGRESS = 8


@dataclass(frozen=True)
class Projected:
    """``H(s) = C (I + (s - centre) T)^-1 B``. T is upper triangular, or a vector for a diagonal."""

    centre: float
    T: Array
    B: Array
    C: Array
    #: From its right and left states to coordinates in the basis.
    right: Array
    left: Array

    @property
    def poles(self) -> Array:
        values = self.T if self.T.ndim == 1 else np.diag(self.T)
        return np.asarray(self.centre - 1 / values[abs(values) > 1e-14 * abs(values).max()])

    def times_T(self, x: Array) -> Array:
        return np.asarray(self.T[:, None] * x if self.T.ndim == 1 else self.T @ x)

    def states(self, points: Array, adjoint: bool = False) -> Array:
        """Of shape (states, points, ports)."""
        T, ports, offsets = self.T, self.B, points - self.centre
        if adjoint:
            T, ports, offsets = np.flip(T.conj().T), self.C.conj().T[::-1], offsets.conj()
        pivots = 1 + (T if T.ndim == 1 else np.diag(T))[:, None, None] * offsets[:, None]
        x = ports[:, None, :] / pivots
        for k in reversed(range(len(T) - 1 if T.ndim == 2 else 0)):
            x[k] -= offsets[:, None] * np.tensordot(T[k, k + 1 :], x[k + 1 :], 1) / pivots[k]
        return np.asarray(x[::-1] if adjoint else x)

    def __call__(self, points: Array) -> Array:
        """Of shape (points, outputs, inputs)."""
        return np.tensordot(self.C, self.states(points), 1).transpose(1, 0, 2)


class Sampler:
    def __init__(self, problem: Problem, centre: float) -> None:
        self.problem, self._centre = problem, centre
        system = problem.system
        self._ports = problem.core.ports()
        self._halves = 2 if system._second_order else 1
        # A structure has one basis for displacements and velocities, once both are in one scale.
        right = problem.core.scaling()[1]
        n = system.order // self._halves
        self._unit = (np.tile(right[:n], self._halves) / right)[:, None]
        self._Q = np.zeros((n, 0), system.B.dtype)
        self._chains: list[tuple[_core.Factor, list[Array]]] = []
        self._random = np.random.default_rng(0)
        self.complete = system.order <= _DENSE_LIMIT
        problem.core.set_tolerance(1e-10)
        if self.complete:
            self._Q = np.eye(n)
        elif self._halves == 2:
            self._absorb(self._ports[0][:n])

    def refine(
        self,
        points: Array,
        shifts: list[complex],
        excess: Callable[[Projected, Array, Array], Array],
    ) -> tuple[Projected, bool]:
        """Grows until ``excess(model, values, change)`` is at most one at all points, if it can."""
        if self.complete:
            return self.project(), True
        self._start(shifts)
        self._continue(max(len(self._chains) * 12, 40))
        before, worst = self.project()(points), np.inf
        while True:
            size = self._Q.shape[1]
            self._continue(size + max(size // 4, 8))
            model = self.project()
            values = model(points)
            ratios = np.nan_to_num(excess(model, values, values - before), nan=np.inf)
            if ratios.max() <= 1 or self._Q.shape[1] >= _MOST_VECTORS:
                return model, bool(ratios.max() <= 1)
            if ratios.max() * _PROGRESS > worst and self._worth_a_factor():
                self._start([complex(points[np.argmax(ratios)])])
            before, worst = values, ratios.max()

    def _worth_a_factor(self) -> bool:
        """As long as the factors cost less than the solves, and fit."""
        factorization, solve, size = self.problem.core.cost()
        count = len(self._chains)
        cheap = 3 * count * factorization < 0.1 + 20 * solve * self._Q.shape[1]
        return bool(cheap and 2 * size * (count + 1) < self.problem.factor_budget)

    def _start(self, shifts: list[complex]) -> None:
        for factor in self.problem.core.factorize(shifts, True):
            blocks = []
            for adjoint, port in enumerate(self._ports):
                if port.shape[1] > _WIDEST:
                    port = port @ self._random.standard_normal((port.shape[1], _WIDEST))
                blocks.append(self.problem.solve(factor, port, bool(adjoint)))
            self._chains.append((factor, [block[:, :0] for block in blocks] + blocks))
            self._take(blocks)

    def _continue(self, size: int) -> None:
        """Arnoldi steps at each shift. Each chain is orthogonalised within itself."""
        problem = self.problem
        while self._Q.shape[1] < size:
            before = self._Q.shape[1]
            for factor, blocks in self._chains:
                for side in (0, 1):
                    newest = _new_directions(blocks[side], blocks[2 + side])
                    blocks[side] = np.hstack([blocks[side], newest])
                    image = problem.times(problem.E, newest, bool(side))
                    blocks[2 + side] = problem.solve(factor, image, bool(side))
                self._take(blocks[2:])
            if self._Q.shape[1] == before:
                return

    def _take(self, blocks: list[Array]) -> None:
        n = len(self._Q)
        right, left = (block / self._unit for block in blocks)
        self._absorb(np.hstack([right[:n], left[-n:]]))

    def _absorb(self, block: Array) -> None:
        if np.iscomplexobj(block) and not np.iscomplexobj(self._Q):
            block = np.hstack([block.real, block.imag])
        self._Q = np.hstack([self._Q, _new_directions(self._Q, block)])

    def lift(self, coordinates: Array) -> Array:
        """To the problem's states or equations."""
        return np.asarray(
            self._unit * np.vstack([self._Q @ part for part in np.split(coordinates, self._halves)])
        )

    def _coordinates(self, block: Array) -> Array:
        return np.vstack(
            [self._Q.conj().T @ part for part in np.split(self._unit * block, self._halves)]
        )

    def project(self) -> Projected:
        problem, Q, halves = self.problem, self._Q, self._halves
        n, size = Q.shape
        units = sp.diags(self._unit[:, 0])
        small = []
        for matrix in (problem.A, problem.E):
            matrix = sp.csr_array(units @ matrix @ units) if halves > 1 else matrix
            spans = [slice(k * n, (k + 1) * n) for k in range(halves)]
            small.append(
                np.block([[Q.conj().T @ (matrix[i, j] @ Q) for j in spans] for i in spans])
            )
        A, E = small
        if halves > 1:
            # Velocities in units of the centre frequency, and equations of equal size.
            columns = np.repeat([1, self._centre], size)
            rows = 1 / norm((abs(A) + self._centre * abs(E)) * columns, axis=1)
        else:
            rows = columns = np.ones(size)
        inverse = np.linalg.inv(rows[:, None] * (self._centre * E - A) * columns) * rows
        M = inverse @ E * columns
        T, U = la.eig(M)
        dual = np.linalg.inv(U)
        if norm(dual, axis=1).max() > 1e6:
            T, U = la.schur(M, "complex")
            dual = U.conj().T
        left, right = dual @ inverse, columns[:, None] * U
        B, adjoint_C = (self._coordinates(port) for port in self._ports)
        return Projected(
            self._centre, T, left @ B, adjoint_C.conj().T @ right, right, left.conj().T
        )


def spread_shifts(low: float, high: float) -> Array:
    """The middles of equal parts of the range, on a logarithmic scale."""
    count = max(1, int(np.ceil(np.log(high / low) / np.log(_RANGE))))
    return np.asarray(np.geomspace(low, high, 2 * count + 1)[1::2])


def _new_directions(Q: Array, block: Array) -> Array:
    """Orthonormal, and orthogonal to Q."""
    block = block / np.maximum(norm(block, axis=0), 1e-300)
    for least in (1e-12, 0.1, 0.1):
        block = block - Q @ (block.conj().T @ Q).conj().T
        squares, turn = np.linalg.eigh(block.conj().T @ block)
        kept = squares > max(least**2, 1e-14 * squares.max(initial=0))
        block = block @ (turn[:, kept] / np.sqrt(squares[kept]))
        if least > 1e-12 and squares[kept].min(initial=1) > 0.25:
            break
    return np.asarray(block)
