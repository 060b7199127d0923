"""The rigid-body and slow modes that a structure, or a symmetric model with parameters, keeps."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.linalg import norm

from ..._analysis.spectrum import Spectrum
from ..._errors import InvalidSystemError
from ..._model.checks import is_hermitian
from ..._model.digits import DOUBLE_PRECISION, precision_of
from ..._model.system import System
from ..._prepare.damping import rayleigh_factors
from ..._prepare.origin import INVISIBLE, SPOILT
from ..._solvers.problem import Machine
from ..._types import Array, Matrix


@dataclass(frozen=True)
class Modes:
    """Of unit mass, with those at zero first."""

    shapes: Array
    #: Squared frequencies, or rates of cooling.
    values: Array
    #: The share of its terms by which the stiffness misses zero on the null vectors.
    residual: float
    sensitivity: float

    @classmethod
    def of(cls, system: System, below: float, machine: Machine) -> "Modes | None":
        """Those at zero, and below that angular frequency."""
        M, K = system._equations.M, system._equations.K
        if not all(is_hermitian(P, precision_of(system.digits)) for P in (M, K)):
            raise no_modes("the matrices are not symmetric")
        spectrum = Spectrum(system, machine, limit := below**system._equations.degree)
        slow = spectrum.slow
        X = spectrum.problem.core.scaling()[1][:, None] * slow.spaces.X
        values, mixing = la.eigh(X.T @ (K @ X), X.T @ (M @ X))
        values[np.argsort(abs(values))[: slow.nullity]] = 0
        shapes, values = X @ mixing[:, values <= limit], values[values <= limit]
        if (values < 0).any():
            raise no_modes("some motion grows")
        residual = max(_share_left(K, shapes[:, values == 0]), DOUBLE_PRECISION)
        return cls(shapes, values, residual, slow.sensitivity) if values.size else None

    def nullity_of(self, matrix: Matrix) -> int:
        """All of the null vectors if they are this matrix's too, and else none."""
        null = self.shapes[:, self.values == 0]
        return len(null.T) * (_share_left(matrix, null) <= 10 * self.residual)

    def split_off(self, system: System) -> tuple[System, System | None, Array] | None:
        """With Rayleigh's damping they move on their own. Then: the structure with ports that do
        not touch them; a structure of those that the ports see, if any; and its shapes."""
        parts, shapes = system._structure, self.shapes
        assert parts
        factors = rayleigh_factors(parts.M, parts.damping, parts.K, 4 * precision_of(system.digits))
        if not factors:
            return None
        ports = {"B": parts.B, "C": parts.C.T, "Cv": parts.Cv.T}
        own = {name: shapes.T @ P for name, P in ports.items()}
        B, C, Cv = (P - parts.M @ shapes @ own[name] for name, P in ports.items())
        rest = system._rebuilt(system.digits, B=B, C=C.T, Cv=Cv.T)
        sizes = {name: abs(shapes).T @ abs(P) for name, P in ports.items()}
        right, left = _minimal(
            self.values == 0, own, sizes, INVISIBLE + min(self.sensitivity, SPOILT)
        )
        if not right.size:
            return rest, None, shapes[:, :0]
        inverse = np.linalg.pinv(left.T @ right) @ left.T
        values = (inverse * self.values @ right).diagonal()
        square = (
            sp.identity(len(values)),
            np.diag(factors[0] + factors[1] * values),
            np.diag(values),
        )
        outputs = own["C"].T @ right, None
        kept = System.from_second_order(
            *square, inverse @ own["B"], *outputs, Cv=own["Cv"].T @ right
        )
        return rest, kept, shapes @ right


def _share_left(matrix: Matrix, vectors: Array) -> float:
    return float(norm(matrix @ vectors) / (norm(abs(matrix) @ abs(vectors)) + 1e-300))


def _minimal(
    rigid: Array, ports: dict[str, Array], sizes: dict[str, Array], noise: float
) -> tuple[Array, Array]:
    """Right and left combinations of the modes, without the rigid motions that no port sees."""

    def units(*names: str) -> Array:
        return np.hstack(
            [ports[k][rigid] / (norm(sizes[k][rigid], axis=0) + 1e-300) for k in names]
        )

    if not rigid.any():
        return np.eye(len(rigid)), np.eye(len(rigid))
    driven, sensed = units("B"), units("C", "Cv")
    U, values, Vh = la.svd(sensed.T @ driven, full_matrices=False)
    strong, each = values > noise, np.eye(len(rigid))
    right, left = (
        np.hstack([each[:, rigid] @ la.orth(P) if P.size else each[:, :0], each[:, ~rigid]])
        for P in (driven @ Vh[strong].T, sensed @ U[:, strong])
    )
    return right, left


def no_modes(reason: str) -> InvalidSystemError:
    return InvalidSystemError(
        f"with second_order or parameters, only real modes that do not grow can be kept, and here "
        f"{reason}: reduce it at fixed values and in first order"
    )
