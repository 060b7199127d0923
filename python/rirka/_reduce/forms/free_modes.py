"""The rigid-body and slow modes that a reduced structure keeps, as a structure of their own."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.linalg import norm

from ..._analysis.spectrum import Spectrum
from ..._errors import InvalidSystemError
from ..._model.checks import is_hermitian
from ..._model.digits import precision_of
from ..._model.system import System
from ..._prepare.damping import rayleigh_factors
from ..._prepare.origin import INVISIBLE, SPOILT
from ..._solvers.problem import Machine
from ..._types import Array

#: The share of a mode's damping force that may act on other modes.
_UNCOUPLED = 1e-6


@dataclass(frozen=True)
class FreeModes:
    #: The model with ports that do not touch them.
    rest: System
    #: None if no port sees any.
    kept: System | None
    shapes: Array

    @classmethod
    def of(cls, system: System, below: float) -> "FreeModes":
        """Those at zero, and below that angular frequency."""
        parts, precision = system.second_order, precision_of(system.digits)
        assert parts
        M, damping, K = parts["M"], parts["damping"], parts["K"]
        if not (is_hermitian(M, precision) and is_hermitian(K, precision)):
            raise not_separable("M or K is not symmetric")
        spectrum = Spectrum(system, Machine(), below**2)
        problem, slow = spectrum.problem, spectrum.slow
        X = problem.core.scaling()[1][:, None] * slow.spaces.X
        squares, mixing = la.eigh(X.T @ (K @ X), X.T @ (M @ X))
        squares[np.argsort(abs(squares))[: slow.nullity]] = 0
        shapes, squares = X @ mixing[:, squares <= below**2], squares[squares <= below**2]
        if factors := rayleigh_factors(M, damping, K, 4 * precision):
            rates = np.diag(factors[0] + factors[1] * squares)
        else:
            rates = shapes.T @ (damping @ shapes)
            coupling = damping @ shapes - M @ shapes @ rates
            if norm(coupling) > _UNCOUPLED * norm(abs(damping) @ abs(shapes)):
                raise not_separable("the damping couples them to the others")
        ports = {"B": parts["B"], "C": parts["C"].T, "Cv": parts["Cv"].T}
        own = {name: shapes.T @ P for name, P in ports.items()}
        B, C, Cv = (P - M @ shapes @ own[name] for name, P in ports.items())
        rest = System.from_second_order(
            M, damping, K, B, C.T, system.D, Cv=Cv.T, digits=system.digits
        )
        right = left = np.eye(len(squares))
        if factors and (rigid := squares == 0).any():
            sizes = {name: abs(shapes).T @ abs(P) for name, P in ports.items()}
            right, left = _minimal(rigid, own, sizes, INVISIBLE + min(slow.blur, SPOILT))
        if not right.size:
            return cls(rest._labelled_as(system), None, shapes[:, :0])
        inverse = np.linalg.pinv(left.T @ right) @ left.T
        kept = System.from_second_order(
            sp.identity(len(inverse)),
            rates if not factors else np.diag((inverse @ rates @ right).diagonal()),
            np.diag((inverse * squares @ right).diagonal()),
            inverse @ own["B"],
            own["C"].T @ right,
            Cv=own["Cv"].T @ right,
        )
        return cls(rest._labelled_as(system), kept, shapes @ right)


def _minimal(
    rigid: Array, ports: dict[str, Array], sizes: dict[str, Array], noise: float
) -> tuple[Array, Array]:
    """Right and left combinations of the modes, without the rigid motions that no port sees."""

    def units(*names: str) -> Array:
        return np.hstack(
            [ports[k][rigid] / (norm(sizes[k][rigid], axis=0) + 1e-300) for k in names]
        )

    driven, sensed = units("B"), units("C", "Cv")
    U, values, Vh = la.svd(sensed.T @ driven, full_matrices=False)
    strong, each = values > noise, np.eye(len(rigid))
    right, left = (
        np.hstack([each[:, rigid] @ la.orth(P) if P.size else each[:, :0], each[:, ~rigid]])
        for P in (driven @ Vh[strong].T, sensed @ U[:, strong])
    )
    return right, left


def not_separable(reason: str) -> InvalidSystemError:
    return InvalidSystemError(
        f"second_order can keep only modes that move on their own, and here {reason}: leave out "
        "second_order, to keep their poles in a model of first order"
    )
