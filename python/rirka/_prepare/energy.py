"""What the definiteness of the matrices says about a model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from .._model.checks import is_hermitian
from .._model.digits import DOUBLE_PRECISION
from .._model.system import System
from .._settings import Rayleigh
from .._solvers.definite import Definiteness, definiteness, hermitian_part
from .._solvers.problem import Machine
from .damping import rayleigh_damping


@dataclass(frozen=True)
class Energy:
    system: System
    machine: Machine
    precision: float = DOUBLE_PRECISION

    @cached_property
    def mass(self) -> Definiteness:
        """Of E, or of M."""
        parts = self.system._second_order
        matrix = parts[0] if parts else self.system.E
        if not is_hermitian(matrix):
            return Definiteness.unknown
        return definiteness(matrix, self.precision, factorize=self._prover if parts else None)

    @cached_property
    def rayleigh(self) -> Rayleigh | None:
        parts = self.system._second_order
        return rayleigh_damping(*parts) if parts and not self.system.is_complex else None

    @cached_property
    def dissipation(self) -> Definiteness:
        """Of a structure's damping, if its M is semidefinite and its K definite."""
        parts = self.system._second_order
        if not parts or not self.mass:
            return Definiteness.unknown
        if self.rayleigh and min(factors := (self.rayleigh.alpha, self.rayleigh.beta)) >= 0:
            return Definiteness.definite if max(factors) > 0 else Definiteness.semidefinite
        return definiteness(hermitian_part(parts[1]), self.precision, factorize=self._prover)

    @property
    def undamped(self) -> bool:
        parts = self.system._second_order
        if parts:
            return bool(
                parts[2].nnz
                and is_hermitian(parts[2])
                and not hermitian_part(parts[1]).count_nonzero()
            )
        A = sp.csc_array(self.system.A)
        return bool(A.nnz and not hermitian_part(A).count_nonzero() and self.mass)

    @cached_property
    def passive_by_form(self) -> bool:
        """The supplied power is what is stored plus what is lost."""
        system, parts = self.system, self.system._second_order
        if system.inputs != system.outputs or not np.allclose(
            system.C, system.B.conj().T, 4 * self.precision, 0
        ):
            return False
        if not (self.mass and definiteness(hermitian_part(system.D), self.precision)):
            return False
        if parts:
            return bool(self.dissipation and is_hermitian(parts[2]))
        # A stable model with a Hermitian A and E >= 0 has A <= 0.
        return (is_hermitian(system.A) and self.mass == Definiteness.definite) or bool(self._loss)

    def rules_out_growth(self, definite: bool) -> bool:
        """`definite` says that a factorization has proved so at a shift below the stable poles."""
        if self.system._second_order:
            return self.proves_stability(definite)
        return bool(self.mass and (definite or self._loss))

    def proves_stability(self, origin_definite: bool) -> bool:
        """`origin_definite` says that a factorization has proved K, or -A, positive definite."""
        if self.system._second_order:
            return origin_definite and self.dissipation == Definiteness.definite
        if not self.mass:
            return False
        loss = origin_definite or self._loss
        return loss is True or loss == Definiteness.definite

    @property
    def _loss(self) -> Definiteness:
        return definiteness(-hermitian_part(self.system.A), self.precision, iterate=False)

    @property
    def _prover(self) -> Machine | None:
        """Only these solvers tell whether a matrix was definite."""
        return self.machine if self.machine.solver in (None, "sparselu", "pardiso") else None
