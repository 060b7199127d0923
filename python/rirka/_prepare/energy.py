"""What the definiteness of the matrices says about a model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._model.checks import is_hermitian
from .._model.digits import DOUBLE_PRECISION
from .._model.equations import Structure
from .._model.system import System
from .._settings import Rayleigh
from .._solvers.definite import Definiteness, definiteness, hermitian_part
from .._solvers.problem import Machine
from .damping import rayleigh_damping


def energy_of(system: System, machine: Machine, precision: float = DOUBLE_PRECISION) -> "Energy":
    if parts := system._structure:
        return _OfStructure(system, machine, precision, parts)
    return Energy(system, machine, precision)


@dataclass(frozen=True)
class Energy:
    system: System
    machine: Machine
    precision: float

    @cached_property
    def mass(self) -> Definiteness:
        """Of E, or of M."""
        if not is_hermitian(matrix := self.system._equations.M):
            return Definiteness.unknown
        return definiteness(matrix, self.precision, factorize=self._prover)

    @property
    def rayleigh(self) -> Rayleigh | None:
        return None

    @property
    def dissipation(self) -> Definiteness:
        """Of a structure's damping, if its M is semidefinite and its K definite."""
        return Definiteness.unknown

    @property
    def undamped(self) -> bool:
        A = sp.csc_array(self.system.A)
        return bool(A.nnz and not hermitian_part(A).count_nonzero() and self.mass)

    @cached_property
    def passive_by_form(self) -> bool:
        """The supplied power is what is stored plus what is lost."""
        system, precision = self.system, self.precision
        B, C, D = system.B, system.C, system.D
        paired = system.inputs == system.outputs and np.allclose(C, B.conj().T, 4 * precision, 0)
        resistive = paired and definiteness(hermitian_part(D), precision)
        return bool(resistive and self.mass and self._loses())

    def rules_out_growth(self, definite: bool) -> bool:
        """`definite` says that a factorization has proved so at a shift below the stable poles."""
        return bool(self.mass and (definite or self._loss))

    def proves_stability(self, origin_definite: bool) -> bool:
        """`origin_definite` says that a factorization has proved K, or -A, positive definite."""
        return bool(self.mass and (origin_definite or self._loss == Definiteness.definite))

    def _loses(self) -> bool:
        # A stable model with a Hermitian A and E >= 0 has A <= 0.
        hermitian = is_hermitian(self.system.A) and self.mass == Definiteness.definite
        return hermitian or bool(self._loss)

    @property
    def _loss(self) -> Definiteness:
        return definiteness(-hermitian_part(self.system.A), self.precision, iterate=False)

    @property
    def _prover(self) -> Machine | None:
        return None


@dataclass(frozen=True)
class _OfStructure(Energy):
    parts: Structure

    @cached_property
    def rayleigh(self) -> Rayleigh | None:
        return None if self.system.is_complex else rayleigh_damping(*self.parts[:3])

    @cached_property
    def dissipation(self) -> Definiteness:
        if not self.mass:
            return Definiteness.unknown
        if self.rayleigh and min(factors := (self.rayleigh.alpha, self.rayleigh.beta)) >= 0:
            return Definiteness.definite if max(factors) > 0 else Definiteness.semidefinite
        loss = hermitian_part(self.parts.damping)
        return definiteness(loss, self.precision, factorize=self._prover)

    @property
    def undamped(self) -> bool:
        K, loss = self.parts.K, hermitian_part(self.parts.damping)
        return bool(K.nnz and not loss.count_nonzero() and is_hermitian(K))

    def rules_out_growth(self, definite: bool) -> bool:
        return self.proves_stability(definite)

    def proves_stability(self, origin_definite: bool) -> bool:
        return origin_definite and self.dissipation == Definiteness.definite

    def _loses(self) -> bool:
        return bool(self.dissipation and is_hermitian(self.parts.K))

    @property
    def _prover(self) -> Machine | None:
        """Only these solvers tell whether a matrix was definite."""
        return self.machine if self.machine.solver in (None, "sparselu", "pardiso") else None
