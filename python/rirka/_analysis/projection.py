"""The undamped modes of a structure, within a basis that grows from its ports by Krylov steps.

Its low modes are the structure's own, and its high ones lump the others with the right static
compliance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from .._errors import InvalidSystemError, needs_structure
from .._model.checks import is_hermitian
from .._model.digits import digits_of, precision_of
from .._model.source import Source
from .._model.system import System
from .._prepare.constraints import remove_constrained
from .._prepare.idealise import idealise
from .._prepare.origin import SPOILT
from .._prepare.voids import remove_voids
from .._solvers.definite import Definiteness, definiteness
from .._solvers.gram_schmidt import new_directions
from .._solvers.problem import Machine
from .._types import Array, Matrix
from .hints import few_digits
from .spectrum import Spectrum

#: A direction is new above this share of its size, and heavy above this share of the heaviest.
_NEW, _MASSLESS = 1e-9, 1e-14


@dataclass(frozen=True)
class Modes:
    """Of unit mass, as combinations of the basis."""

    shapes: Array
    omega: Array
    #: The compliance of the directions without mass is ``static @ static.T``.
    static: Array
    #: Of the frequencies that each one lumps, as a share of its own. Zero for a true mode.
    spread: Array

    @property
    def elastic(self) -> "Modes":
        """Without the rigid-body modes."""
        moving = self.omega > 0
        return Modes(self.shapes[:, moving], self.omega[moving], self.static, self.spread[moving])


class ModalProjection:
    """Orthonormal in the energy of ``K + shift M``."""

    def __init__(
        self, system: System, terms: Sequence[dict[str, Matrix]], machine: Machine, purpose: str
    ) -> None:
        """The `terms` are those of any parameters, and refusals name the `purpose`."""
        if not system._structure:
            raise needs_structure(purpose)
        precision, digits = precision_of(system.digits), system.digits
        undamped = (
            own[role]
            for own in (system._equations.square, *terms)
            for role in own.keys() - {"damping"}
        )
        if system.is_complex or not all(is_hermitian(P, precision) for P in undamped):
            raise InvalidSystemError(
                f"{purpose} needs real, symmetric M and K, whose modes are real"
            )
        system = system._with(source=Source())
        heavy = definiteness(system._equations.M, precision) == Definiteness.definite
        for rewrite in (
            lambda own: idealise(own, precision),
            remove_constrained,
            lambda own: None if heavy else remove_voids(own, machine, precision),
        ):
            system = step.system._with(digits=digits) if (step := rewrite(system)) else system
        assert system._structure
        self.M, self.damping, self.K, self.B, self.C, self.Cv = system._structure
        #: From its own unknowns to those that it was given, which may have had more.
        self.rows, kept = system._source.rows, system._source.shapes
        self.terms = [
            {role: P if kept is None else kept.T @ P @ kept for role, P in own.items()}
            for own in terms
        ]
        self.spectrum = Spectrum(system, machine)
        if not self.spectrum.factor.definite:
            raise InvalidSystemError(
                f"{purpose} needs modes, but the stiffness is not positive: the structure has "
                "buckled, or its entries have fewer digits than they show (--digits)"
            )
        self.Q, self._loads = self.B[:, :0], system._structure.ports
        #: Where its last two blocks start, and M on the basis.
        self._blocks, self._mass = (0, 0), np.zeros((0, 0))
        self._energy = self.K + self.spectrum.shift * self.M if self.spectrum.shift else self.K

    @property
    def notes(self) -> list[str]:
        slow = self.spectrum.slow
        note = few_digits(digits_of(slow.precision), slow.nullity, slow.sensitivity)
        return [note] * (slow.sensitivity > SPOILT)

    def start_from(self, loads: Array) -> None:
        """In place of the ports, and beside the slowest modes."""
        spectrum = self.spectrum
        known = spectrum.problem.core.scaling()[1][:, None] * spectrum.slow.spaces.X.real
        sizes = np.sqrt((known * (self._energy @ known)).sum(axis=0))
        self.Q, self._loads = new_directions(known / sizes, self.Q, self._energy, _NEW), loads

    @property
    def complete(self) -> bool:
        return not self._loads.size or self.Q.shape[1] >= len(self.Q)

    def grow(self, size: int) -> None:
        """By whole blocks, to at least this size."""
        count, known = self.Q.shape[1], len(self._mass)
        images = [self.M @ self.Q[:, known:]]
        basis = np.zeros(
            (len(self.Q), size + self._loads.shape[1] * (1 + 3 * len(self.terms))), order="F"
        )
        basis[:, :count] = self.Q
        while count < min(size, len(basis)) and self._loads.size:
            new = self._step(basis[:, :count])
            basis[:, count : count + new.shape[1]] = new
            images.append(self.M @ new)
            # What the parameters do to the static deflections counts as more ports.
            pulls = [P @ new for own in self.terms for P in own.values() if not count]
            self._loads, self._blocks = np.hstack([images[-1], *pulls]), (self._blocks[1], count)
            count += new.shape[1]
        self.Q = basis[:, :count]
        border = self.Q.T @ np.hstack(images)
        self._mass = np.c_[np.r_[self._mass, border[:known].T], border]

    def _step(self, basis: Array) -> Array:
        loads, energy = self._loads, self._energy
        block = self.spectrum.problem.solve_unscaled(self.spectrum.factor, loads)
        sizes = np.sqrt(np.maximum(abs((block * loads).sum(axis=0)), 1e-300))
        # As in Lanczos's method, only rounding leaves it a part along the earlier blocks.
        near = basis[:, self._blocks[0] :]
        block = (block - near @ (near.T @ loads)) / sizes
        new = new_directions(block, basis, energy, _NEW, nearly_outside=True)
        if new.shape[1] < np.count_nonzero(loads.any(axis=0)):
            # A Gram matrix resolves only half of the digits.
            new = np.c_[new, new_directions(block, np.c_[basis, new], energy, _NEW)]
        return new[:, : block.shape[1]]

    def modes(self, offsets: Array) -> Modes:
        """With the parameters so far from their centre."""
        Q, M, shift = self.Q, self._mass, self.spectrum.shift
        metric = np.eye(len(M))
        for offset, own in zip(offsets, self.terms, strict=True):
            if offset:
                mass, stiffness = (offset * Q.T @ (own[P] @ Q) if P in own else 0 for P in "MK")
                M, metric = M + mass, metric + stiffness + shift * mass
        masses, shapes = (own[..., ::-1] for own in la.eigh(M, metric if offsets.any() else None))
        heavy = masses > _MASSLESS * masses[0]
        masses, static, shapes = masses[heavy], shapes[:, ~heavy], shapes[:, heavy]
        squares = 1 / masses - shift
        omega = np.sqrt(squares * (squares > shift))
        return Modes(shapes / np.sqrt(masses), omega, static, self._spread(masses, shapes))

    def _spread(self, masses: Array, shapes: Array) -> Array:
        """At most the residual of a mode, and half the way to the next that the same port moves."""
        (first, last), count = self._blocks, len(masses)
        if self.complete or first == last:
            return np.zeros(count)
        residuals = norm(self._mass[last:, first:last], 2) * norm(shapes[last:], axis=0) / masses
        places, width = np.arange(count), len(shapes) - last
        below, above = np.maximum(places - width, 0), np.minimum(places + width, count - 1)
        gaps = width * np.log(masses[below] / masses[above]) / np.maximum(above - below, 1)
        return np.asarray(np.minimum(residuals, gaps / 2) / 2)

    def ports(self, shapes: Array) -> tuple[Array, Array, Array]:
        C, Cv = (outputs @ self.Q @ shapes for outputs in (self.C, self.Cv))
        return (self.B.T @ self.Q @ shapes).T, C, Cv
