"""One damping ratio for all modes. No sparse matrix has that, so it acts on a projection.

The basis starts from the deflections under all ports and grows by Krylov steps. So its low modes
are the structure's own, and its high ones lump the others with the right static compliance.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.linalg import norm

from .. import _core
from .._analysis.dense_norm import SchurModel
from .._analysis.hints import few_digits
from .._analysis.spectrum import Spectrum
from .._errors import InvalidSystemError, zero_response
from .._model.checks import is_hermitian
from .._model.digits import digits_of, precision_of
from .._model.system import System
from .._prepare.idealise import idealise
from .._prepare.origin import SPOILT
from .._prepare.voids import remove_voids
from .._solvers.problem import Machine
from .._types import Array

#: The basis grows by this factor, until that moves the response by less than this share.
_FIRST_SIZE, _MOST_VECTORS, _GROWTH, _ACCURACY = 40, 600, 1.5, 1e-4
#: A direction is new above this share of its energy, and heavy above this share of the heaviest.
_NEW, _MASSLESS = 1e-18, 1e-14
#: The response counts as converged up to where it still moves by this share.
_POINTWISE = 1e-3


@dataclass(frozen=True)
class _Modes:
    """Of unit mass, as combinations of the basis."""

    shapes: Array
    omega: Array
    #: The compliance of the directions without mass is ``static @ static.T``.
    static: Array


class _Projection:
    """Orthonormal in the energy of ``K + shift M``."""

    def __init__(self, system: System) -> None:
        self.M, self.damping, self.K = system._second_order or ()
        self.spectrum = Spectrum(system, Machine())
        self.B, (self.C, self.Cv) = system.B[self.M.shape[0] :], np.hsplit(system.C, 2)
        self.Q = self.B[:, :0]
        self._loads = np.hstack([self.B, self.C.T, self.Cv.T])
        self._energy = self.K + self.spectrum.shift * self.M

    @property
    def complete(self) -> bool:
        return not self._loads.size or self.Q.shape[1] >= len(self.Q)

    def grow(self, size: int) -> None:
        count = self.Q.shape[1]
        basis = np.zeros((len(self.Q), size + self._loads.shape[1]), order="F")
        basis[:, :count] = self.Q
        while count < min(size, len(basis)) and self._loads.size:
            block = self.spectrum.problem.solve_unscaled(self.spectrum.factor, self._loads)
            block /= np.sqrt(np.maximum(abs((block * self._loads).sum(axis=0)), 1e-300))
            for least in (_NEW, 0.25):
                block -= basis[:, :count] @ (basis[:, :count].T @ (self._energy @ block))
                values, mixing = np.linalg.eigh(block.T @ (self._energy @ block))
                new = values > max(least, 1e-12 * values.max(initial=0))
                block = block @ (mixing[:, new] / np.sqrt(values[new]))
            basis[:, count : count + block.shape[1]] = block
            count, self._loads = count + block.shape[1], self.M @ block
        self.Q = basis[:, :count]

    def modes(self) -> _Modes:
        masses, shapes = la.eigh(self.Q.T @ (self.M @ self.Q))
        heavy, shift = masses > _MASSLESS * masses[-1], self.spectrum.shift
        squares = 1 / masses[heavy][::-1] - shift
        omega = np.sqrt(squares * (squares > shift))
        return _Modes(
            (shapes[:, heavy] / np.sqrt(masses[heavy]))[:, ::-1], omega, shapes[:, ~heavy]
        )

    def ports(self, shapes: Array) -> tuple[Array, Array, Array]:
        C, Cv = (outputs @ self.Q @ shapes for outputs in (self.C, self.Cv))
        return (self.B.T @ self.Q @ shapes).T, C, Cv

    def elastic(self, modes: _Modes, ratio: float) -> SchurModel:
        """Without the rigid-body modes."""
        moving = modes.omega > 0
        B, C, Cv = self.ports(modes.shapes[:, moving])
        upper = modes.omega[moving] * (-ratio + 1j * np.sqrt(1 - ratio**2))
        outputs = (C + Cv * upper) / (2j * upper.imag)
        poles = np.r_[upper, upper.conj()]
        return SchurModel(
            np.diag(poles), np.vstack([B, B]) + 0j, np.hstack([outputs, outputs.conj()])
        )


def with_modal_damping(system: System, ratio: float) -> tuple[System, list[str]]:
    """A structure in modal coordinates, and notes on how accurate that is."""
    M, _, K = system._second_order or ()
    if system.is_complex or not all(is_hermitian(P, precision_of(system.digits)) for P in (M, K)):
        raise InvalidSystemError(
            "a damping ratio needs real, symmetric M and K, whose modes are real: use rayleigh"
        )
    for rewrite in (idealise, partial(remove_voids, machine=Machine())):
        if step := rewrite(system, precision=precision_of(system.digits)):
            system = step.system._with(digits=system.digits)._labelled_as(system)
    projection = _Projection(system)
    if not projection.spectrum.factor.definite:
        raise InvalidSystemError(
            "a damping ratio needs modes, but the stiffness is not positive: the structure has "
            "buckled, or its entries have fewer digits than they show (--digits)"
        )
    modes, accuracy = _converged(projection, ratio, system)
    damping = sp.diags(2 * ratio * modes.omega)
    notes = [
        f"the damping ratio acts on {len(modes.omega)} modes, which are the states now; {accuracy}"
    ]
    if (own_damping := projection.damping).count_nonzero():
        shapes = projection.Q @ modes.shapes
        damping = damping + sp.csc_array(shapes.T @ (own_damping @ shapes))
        notes.append(
            "the file's own damping was added to the ratio, but not in judging the accuracy"
        )
    if (slow := projection.spectrum.slow).blur > SPOILT:
        notes.append(few_digits(digits_of(slow.precision), slow.nullity, slow.blur))
    (B, C, Cv), (loads, deflections, _) = map(projection.ports, (modes.shapes, modes.static))
    masses, D = sp.identity(len(B)), system.D + deflections @ loads
    modal = System.from_second_order(
        masses, damping, sp.diags(modes.omega**2), B, C, D, Cv=Cv, digits=16
    )
    return modal._labelled_as(system), notes


def _converged(projection: _Projection, ratio: float, system: System) -> tuple[_Modes, str]:
    size, before = _FIRST_SIZE, None
    while True:
        projection.grow(size)
        if not projection.Q.size:
            raise zero_response()
        modes = projection.modes()
        if projection.complete:
            return modes, "they are all that the ports move"
        model = projection.elastic(modes, ratio)
        if before:
            norms, gaps = _core.channel_norms(model.triple, before.triple)
            change = norm(gaps) / (norm(norms) + 1e-300)
            if change <= _ACCURACY or size >= _MOST_VECTORS:
                break
        size, before = min(round(_GROWTH * projection.Q.shape[1]), _MOST_VECTORS), model
    omega = modes.omega[modes.omega > 0]
    values, earlier = (one.response(1j * omega) for one in (model, before))
    moved = norm(values - earlier, axis=(1, 2)) > _POINTWISE * norm(values, axis=(1, 2))
    top = system._frequency_text(omega[max(int(np.argmax(np.r_[moved, True])) - 1, 0)], 3)
    return modes, (
        f"the last third of that projection changed the response by {change:.1g} in the H2 norm, "
        f"and by less than {_POINTWISE:.1%} up to {top}"
    )
