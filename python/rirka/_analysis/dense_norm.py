"""Small models in Schur form, whose H2 norm comes from a factor of the Gramian."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg as la

from .. import _core
from .._model.system import System
from .._prepare.rescale import rescale_by_response
from .._solvers.problem import Machine, Problem
from .._types import Array


@dataclass(frozen=True)
class SchurModel:
    """``x' = T x + B u``, ``y = C x`` with upper triangular T."""

    T: Array
    B: Array
    C: Array

    @classmethod
    def of(cls, system: System) -> "SchurModel":
        """Of a reduced model, whose E must be regular."""
        scaled = rescale_by_response(system)
        problem = Problem(scaled.system if scaled else system, Machine(threads=1))
        B, adjoint_C = problem.core.ports()
        mass = la.lu_factor(problem.pencil.E.toarray())
        A, B = la.lu_solve(mass, problem.pencil.A.toarray()), la.lu_solve(mass, B)
        return cls.of_scaled(A, B, adjoint_C.conj().T)

    @classmethod
    def of_scaled(cls, A: Array, B: Array, C: Array) -> "SchurModel":
        """Of a model with E = I whose states are of equal size."""
        T, U = la.schur(A)
        if not np.iscomplexobj(T):
            T, U = la.rsf2csf(T, U)
        return cls(T, U.conj().T @ B, C @ U)

    @property
    def poles(self) -> Array:
        return np.diag(self.T)

    @property
    def triple(self) -> tuple[Array, Array, Array]:
        return self.T, self.B, self.C

    @cached_property
    def diagonal(self) -> bool:
        return not np.triu(self.T, 1).any()

    def adjoint(self) -> "SchurModel":
        """Reversing the states keeps T upper triangular."""
        return SchurModel(
            self.T.conj().T[::-1, ::-1], self.C.conj().T[::-1], self.B.conj().T[:, ::-1]
        )

    def response(self, points: Array) -> Array:
        """Of shape (points, outputs, inputs)."""
        values = _core.transfer(self.triple, points)
        return values.reshape(len(points), len(self.C), self.B.shape[1])

    def channel_norms(self) -> Array:
        return _core.channel_norms(self.triple, (self.T[:0, :0], self.B[:0], self.C[:, :0]))[0]

    def norm(self) -> float:
        return _core.h2_norm(self.triple)

    def centred(self) -> "CentredModel":
        inverse = la.solve_triangular(-self.T, np.eye(len(self.T)))
        return CentredModel(SchurModel(inverse, inverse @ self.B, self.C), 0.0, self.poles)


@dataclass(frozen=True)
class CentredModel:
    """``C (I + (s - centre) T)^-1 B``, which can hold infinite poles too."""

    form: SchurModel
    centre: float
    #: The finite ones.
    poles: Array

    @classmethod
    def of(cls, triple: tuple[Array, Array, Array], centre: float, poles: Array) -> "CentredModel":
        return cls(SchurModel(*triple), centre, poles)

    def response(self, points: Array) -> Array:
        z = 1 / (self.centre - points + 1e-100)  # the centre itself is a regular point
        return np.asarray(z[:, None, None] * self.form.response(z))

    def modal(self) -> SchurModel | None:
        """Where T is diagonal, and no pole is infinite."""
        T, B, C = self.form.triple
        if not self.form.diagonal or len(self.poles) < len(T):
            return None
        return SchurModel(np.diag(self.poles), B / np.diag(T)[:, None], C)
