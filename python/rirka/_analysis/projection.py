"""The undamped modes of a structure, within a basis that grows from its ports by Krylov steps.

Its low modes are the structure's own, and its high ones lump the others with the right static
compliance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from .._errors import InvalidSystemError
from .._model.checks import is_hermitian
from .._model.digits import digits_of, precision_of
from .._model.source import Source
from .._model.system import System
from .._prepare.constraints import remove_constrained
from .._prepare.idealise import idealise
from .._prepare.origin import SPOILT
from .._prepare.voids import remove_voids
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


class ModalProjection:
    """Orthonormal in the energy of ``K + shift M``."""

    def __init__(
        self, system: System, terms: Sequence[dict[str, Matrix]], machine: Machine, purpose: str
    ) -> None:
        """The `terms` are those of any parameters, and refusals name the `purpose`."""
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
        for rewrite in (
            lambda own: idealise(own, precision),
            remove_constrained,
            lambda own: remove_voids(own, machine, precision),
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
        count = self.Q.shape[1]
        basis = np.zeros(
            (len(self.Q), size + self._loads.shape[1] * (1 + 3 * len(self.terms))), order="F"
        )
        basis[:, :count] = self.Q
        while count < min(size, len(basis)) and self._loads.size:
            block = self.spectrum.problem.solve_unscaled(self.spectrum.factor, self._loads)
            block /= np.sqrt(np.maximum(abs((block * self._loads).sum(axis=0)), 1e-300))
            new = new_directions(block, basis[:, :count], self._energy, _NEW)
            if 0 < new.shape[1] < block.shape[1]:  # a Gram matrix resolves only half of the digits
                new = np.c_[
                    new, new_directions(block, np.c_[basis[:, :count], new], self._energy, _NEW)
                ]
            basis[:, count : count + new.shape[1]] = new = new[:, : block.shape[1]]
            # What the parameters do to the static deflections counts as more ports.
            pulls = [P @ new for own in self.terms for P in own.values() if not count]
            count, self._loads = count + new.shape[1], np.hstack([self.M @ new, *pulls])
        self.Q = basis[:, :count]

    def modes(self, offsets: Array) -> Modes:
        """With the parameters so far from their centre."""
        M, energy, shift = self.M, self._energy, self.spectrum.shift
        for offset, own in zip(offsets, self.terms, strict=True):
            mass, stiffness = (offset * own.get(role, 0 * M) for role in "MK")
            M, energy = M + mass, energy + stiffness + shift * mass
        metric = self.Q.T @ (energy @ self.Q) if offsets.any() else None
        masses, shapes = la.eigh(self.Q.T @ (M @ self.Q), metric)
        heavy = masses > _MASSLESS * masses[-1]
        squares = 1 / masses[heavy][::-1] - shift
        omega = np.sqrt(squares * (squares > shift))
        return Modes((shapes[:, heavy] / np.sqrt(masses[heavy]))[:, ::-1], omega, shapes[:, ~heavy])

    def ports(self, shapes: Array) -> tuple[Array, Array, Array]:
        C, Cv = (outputs @ self.Q @ shapes for outputs in (self.C, self.Cv))
        return (self.B.T @ self.Q @ shapes).T, C, Cv
