"""The few interior vectors that serve a part best, however its interface is held.

Whatever is attached, a mode of the assembly moves the part as some harmonic motion q of its
interface does. If the vectors miss e of that, the squared frequency w rises by e^T (K - w M) e over
the assembly's modal mass. That mass is at least q^T M q, and at least q^T K q / w. So the vectors
are fitted to all such motions in the band, for the least worst rise.
"""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from ..._analysis.projection import Modes
from ..._errors import InvalidSystemError
from ..._types import Array

#: The frequencies of the motions, besides those of the fixed part.
_SAMPLES = 12
#: Within this share of its square, a frequency is that of a fixed mode, which then moves freely.
_RESONANT = 1e-3
#: Each mixture of the two energies bounds the modal mass. These are shares of the strain energy.
_MIXTURES = (0.02, 0.25, 0.5, 0.75, 0.98)
#: Lawson's iteration moves the weights to the worst motions, and leaves the others this share. Its
#: rounds times the ports stay below the last number.
_LEAST_WEIGHT, _ROUNDS, _MOST_WORK = 0.1, 24, 1500
#: A motion that is missed by this share of its mass has no frequency of its own left.
_LOST = 0.9
#: A smaller singular value of unit columns, or share of a unit energy, is zero.
_ZERO = 1e-11


@dataclass(frozen=True)
class _Motions:
    """All harmonic ones at a frequency, as columns that are orthogonal in both energies."""

    square: float
    whole: Array
    #: What is not static, in the fixed modes.
    inner: Array
    #: The kinetic energy is one minus this.
    strain: Array

    def units(self, mixture: float) -> Array:
        return np.asarray((mixture * self.strain + (1 - mixture) * (1 - self.strain)) ** -0.5)


@dataclass(frozen=True)
class Choice:
    #: Combinations of the fixed modes, and the relative error of the frequencies.
    vectors: Array
    error: float
    #: What they miss of each of the motions.
    gaps: list[Array]


class Interior:
    """In the modes of a projection, each of unit energy in ``K + shift M``."""

    def __init__(self, modes: Modes, shift: float, loads: Array, top: float) -> None:
        """`loads` are the ports in the projection's basis, and `top` is the end of the band."""
        masses, none = 1 / (modes.omega**2 + shift), np.zeros(modes.static.shape[1])
        self.to_basis = np.c_[modes.shapes * np.sqrt(masses), modes.static]
        self.mass, self.omega = np.r_[masses, none], np.r_[modes.omega, none]
        self.stiffness, self._top = np.r_[modes.omega**2 * masses, none + 1], top
        ports = self.to_basis.T @ loads
        sizes, count = norm(ports, axis=0) + 1e-300, loads.shape[1]
        U, values, Vh = la.svd(ports / sizes)
        if len(values) < count or values[-1] < _ZERO:
            raise InvalidSystemError(
                "the inputs are the interface, but one of them is a combination of the others, or "
                "is constrained: leave it out"
            )
        masses, turn = la.eigh(U[:, count:].T * self.mass @ U[:, count:])
        masses, fixed = np.maximum(masses[::-1], 0), U[:, count:] @ turn[:, ::-1]
        loose = (springs := 1 - shift * masses) < _ZERO
        #: The rigid motions that the interface does not hold, at unit mass.
        self.loose = fixed[:, loose] / np.sqrt(masses[loose])
        #: The modes with the interface fixed, at unit strain energy, and their masses.
        self._fixed = fixed[:, ~loose] / np.sqrt(springs[~loose])
        self._masses = masses[~loose] / springs[~loose]
        moved = U[:, :count] / values @ Vh / sizes
        moved -= self._fixed @ (self._fixed.T * self.stiffness @ moved)
        #: The static deflection for each unknown of the interface.
        self.static = moved - self.loose @ (self.loose.T * self.mass @ moved)

    @property
    def size(self) -> int:
        return len(self._masses)

    @property
    def fixed_frequencies(self) -> Array:
        return np.asarray(self._masses[self._masses > 0] ** -0.5)

    @cached_property
    def _motions(self) -> list[_Motions]:
        squares, top = self.fixed_frequencies**2, self._top**2
        coupling, found = self._fixed.T * self.mass @ self.static, []
        for square in np.r_[top * np.linspace(0, 1, _SAMPLES + 1)[1:], squares[squares < top]]:
            resonant = abs(lags := 1 - square * self._masses) < _RESONANT
            forced = square * coupling / np.where(resonant, np.inf, lags)[:, None]
            each = np.c_[self.static + self._fixed @ forced, self._fixed[:, resonant]]
            roots = np.sqrt(self.stiffness + square * self.mass)[:, None]
            each = la.qr(roots * each, mode="economic")[0] / roots
            strain, turn = la.eigh(each.T * self.stiffness @ each)
            whole = each @ turn
            found.append(_Motions(square, whole, self._fixed.T * self.stiffness @ whole, strain))
        return found

    def unknown_before(self, size: int) -> tuple[float, float]:
        """What lies beyond so many vectors of the basis: as an error of the frequencies, with that
        of the first fixed mode above the band; and as a share of the static deflections' energy."""
        late, above = self.to_basis[size:], int((self.fixed_frequencies < self._top).sum())
        columns = (*(own.whole for own in self._motions), self._fixed[:, above : above + 1])
        static = la.orth(self.static / norm(self.static, axis=0))
        errors = [norm(late @ own, 2) ** 2 for own in (static, *columns) if own.size]
        return max(errors[1:]), errors[0]

    @cached_property
    def _metric(self) -> Array:
        """A mode just above the band has little effect for its strain energy."""
        lags = 1 - self._top**2 * self._masses
        return np.sqrt(np.where(lags > 0, np.maximum(lags, _LEAST_WEIGHT), 1))[:, None]

    def _choice(self, directions: Array, mixtures: list[float]) -> tuple[Choice, list[Array]]:
        """From orthonormal directions in the metric. With the rise for each of the motions as a
        matrix, and after improving their `mixtures`."""
        vectors, dual = directions / self._metric, directions * self._metric
        gaps, rises, worst = (
            [own.inner - vectors @ (dual.T @ own.inner) for own in self._motions],
            [],
            0.0,
        )
        for k, (own, gap) in enumerate(zip(self._motions, gaps, strict=True)):
            inertia = own.square * self._masses
            rise, mass = (
                gap.T * weights @ gap for weights in (np.maximum(1 - inertia, 0), inertia)
            )
            scales = {share: np.outer(*[own.units(share)] * 2) for share in _MIXTURES}
            largest = {share: la.eigvalsh(rise * scale)[-1] for share, scale in scales.items()}
            mixtures[k] = min(largest, key=largest.__getitem__)
            lost = 2 * la.eigvalsh(mass)[-1]
            worst = max(worst, largest[mixtures[k]] / (1 - lost) if lost < _LOST else 3)
            rises.append(
                rise * scales[mixtures[k]] / max(1 - lost, 1 - _LOST) + mass * (lost >= _LOST)
            )
        return Choice(vectors, float(np.sqrt(1 + worst) - 1), gaps), rises

    def best(self, count: int) -> Choice:
        """Never worse than the lowest fixed modes, which are Craig and Bampton's choice."""
        mixtures = [0.5] * len(self._motions)
        best = self._choice(np.eye(self.size, count), mixtures)[0]
        weights = [np.eye(len(own.strain)) for own in self._motions]
        for _ in range(
            min(_ROUNDS, 1 + _MOST_WORK // len(self.static.T)) * (0 < count < self.size)
        ):
            each = zip(self._motions, mixtures, weights, strict=True)
            stacked = self._metric * np.hstack([own.inner * own.units(k) @ W for own, k, W in each])
            root = la.qr(stacked.T, mode="r")[0][: self.size].T
            choice, rises = self._choice(la.svd(root)[0][:, :count], mixtures)
            best = min(best, choice, key=lambda own: own.error)
            worst = max(map(norm, rises)) + 1e-300
            weights = [
                own @ W / worst + 2 * _LEAST_WEIGHT * W
                for own, W in zip(rises, weights, strict=True)
            ]
        return best

    def fewest(self, error: float, most: int) -> Choice:
        """Least squares show how many are likely to be enough."""
        best = cache(self.best)
        values = la.svdvals(np.hstack([own.inner for own in self._motions]))
        high = min(int((values**2 > error / 2).sum()), most)
        counts = range(high) if best(high).error <= error else range(most)
        return best(bisect_left(counts, True, key=lambda count: best(count).error <= error))

    def shapes(self, choice: Choice) -> Array:
        """The superelement's unknowns: the interface, and then its own fixed modes at unit mass."""
        inner = la.qr(choice.vectors, mode="economic")[0]
        masses, turn = la.eigh(inner.T * self._masses @ inner)
        heavy = np.flatnonzero(masses > 0)[::-1]
        modes = self._fixed @ inner @ turn[:, heavy] / np.sqrt(masses[heavy])
        return np.hstack([self.static, self.loose, modes])

    def worst_motions(self, choice: Choice) -> tuple[Array, Array]:
        """For each frequency a column: the motion that is missed most, and what of it is."""
        worst = [la.eigh(gap.T @ gap)[1][:, -1] for gap in choice.gaps]
        wholes = [own.whole for own in self._motions]
        motions, missed = (
            np.column_stack([*map(np.matmul, P, worst)]) for P in (wholes, choice.gaps)
        )
        return motions, self._fixed @ missed
