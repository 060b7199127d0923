"""One damping ratio for all modes. No sparse matrix has that, so it acts on a projection.

The basis starts from the deflections under all ports and grows by Krylov steps. So its low modes
are the structure's own, and its high ones lump the others with the right static compliance.

With parameters, that damping is a geometric mean of M and K. Its tangent at the centre stands in
for it: the mean is concave, so the tangent is definite over the whole range.
"""

from dataclasses import dataclass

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
from .._model.parametric import Parameter, ParametricSystem, parameters_of, values_text
from .._model.system import System
from .._prepare.idealise import idealise
from .._prepare.origin import SPOILT
from .._prepare.voids import remove_voids
from .._solvers.gram_schmidt import new_directions
from .._solvers.problem import Machine
from .._types import Array, Matrix

#: The basis grows by this factor, until that moves the response by less than this share.
_FIRST_SIZE, _MOST_VECTORS, _GROWTH, _ACCURACY = 40, 600, 1.5, 1e-4
#: A direction is new above this share of its size, and heavy above this share of the heaviest.
_NEW, _MASSLESS = 1e-9, 1e-14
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

    def __init__(self, system: System, terms: list[dict[str, Matrix]], machine: Machine) -> None:
        assert system._structure
        self.M, self.damping, self.K, self.B, self.C, self.Cv = system._structure
        self.spectrum, self.terms = Spectrum(system, machine), terms
        self.Q, self._loads = self.B[:, :0], system._structure.ports
        self._energy = self.K + self.spectrum.shift * self.M

    @property
    def complete(self) -> bool:
        return not self._loads.size or self.Q.shape[1] >= len(self.Q)

    def grow(self, size: int) -> None:
        count = self.Q.shape[1]
        basis = np.zeros(
            (len(self.Q), size + self._loads.shape[1] * (1 + 3 * len(self.terms))), order="F"
        )
        basis[:, :count] = self.Q
        while count < min(size, len(basis)) and self._loads.size:
            block = self.spectrum.problem.solve_unscaled(self.spectrum.factor, self._loads)
            block /= np.sqrt(np.maximum(abs((block * self._loads).sum(axis=0)), 1e-300))
            block = new_directions(block, basis[:, :count], self._energy, _NEW)
            basis[:, count : count + block.shape[1]] = block
            # What the parameters do to the static deflections counts as more ports.
            pulls = [P @ block for own in self.terms for P in own.values() if not count]
            count, self._loads = count + block.shape[1], np.hstack([self.M @ block, *pulls])
        self.Q = basis[:, :count]

    def modes(self, offsets: Array) -> _Modes:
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


def with_modal_damping(
    model: System | ParametricSystem, ratio: float, machine: Machine
) -> tuple[System | ParametricSystem, list[str]]:
    """A structure in modal coordinates, and notes on how accurate that is."""
    parameters, centre = parameters_of(model), getattr(model, "_centre", {})
    system = model.at(**centre) if isinstance(model, ParametricSystem) else model
    terms = [{role: sp.csc_array(P) for role, P in own._matrices.items()} for own in parameters]
    precision = precision_of(system.digits)
    undamped = (
        own[role] for own in (system._equations.square, *terms) for role in own.keys() - {"damping"}
    )
    if system.is_complex or not all(is_hermitian(P, precision) for P in undamped):
        raise InvalidSystemError(
            "a damping ratio needs real, symmetric M and K, whose modes are real: use rayleigh"
        )
    if ideal := idealise(system, precision=precision):
        system = ideal.system._with(digits=system.digits)
    if solid := remove_voids(system, machine, precision):
        kept = solid.right[: system.order // 2, : solid.system.order // 2]
        terms = [{role: kept.T @ P @ kept for role, P in own.items()} for own in terms]
        system = solid.system._with(digits=system.digits)
    projection = _Projection(system, terms, machine)
    if not projection.spectrum.factor.definite:
        raise InvalidSystemError(
            "a damping ratio needs modes, but the stiffness is not positive: the structure has "
            "buckled, or its entries have fewer digits than they show (--digits)"
        )
    ends = np.reshape([np.subtract(own.range, centre[own.name]) for own in parameters], (-1, 2))
    offsets = np.vstack([0 * ends[:, 0], *map(np.diag, ends.T)])
    modes, accuracy = _converged(projection, offsets, ratio, system)
    shapes = projection.Q @ modes.shapes
    parts = {
        "M": sp.identity(len(modes.omega)),
        "damping": sp.diags(2 * ratio * modes.omega),
        "K": sp.diags(modes.omega**2),
    }
    notes = [
        f"the damping ratio acts on {len(modes.omega)} modes, which are the states now; {accuracy}"
    ]
    if (own_damping := projection.damping).count_nonzero():
        parts["damping"] = parts["damping"] + sp.csc_array(shapes.T @ (own_damping @ shapes))
        notes.append(
            "the file's own damping was added to the ratio, but not in judging the accuracy"
        )
    if (slow := projection.spectrum.slow).sensitivity > SPOILT:
        notes.append(few_digits(digits_of(slow.precision), slow.nullity, slow.sensitivity))
    (B, C, Cv), (loads, deflections, _) = map(projection.ports, (modes.shapes, modes.static))
    moved = []
    for own, matrices in zip(parameters, terms, strict=True):
        slopes = _modal_slopes(matrices, shapes, modes.omega, ratio)
        parts |= {role: parts[role] - centre[own.name] * P for role, P in slopes.items()}
        moved.append(Parameter(own.name, own.range, log=own.log, **slopes))
    D = system.D + deflections @ loads
    modal = System.from_second_order(**parts, B=B, C=C, D=D, Cv=Cv, digits=16)._labelled_as(system)
    modal = modal._with(source=system._source.behind(shapes, projection.Q @ (modes.static @ loads)))
    if not moved:
        return modal, notes
    notes.append(
        f"the ratio is exact at {values_text(centre)}, and higher elsewhere: by 6% for a mode "
        "whose mass or stiffness has doubled or halved"
    )
    return ParametricSystem(modal, moved), notes


def _modal_slopes(
    terms: dict[str, Matrix], shapes: Array, omega: Array, ratio: float
) -> dict[str, Array]:
    """A parameter's terms in modal coordinates, with what they do to the damping."""
    own = {role: shapes.T @ (P @ shapes) for role, P in terms.items()}
    if "K" in own:  # a body that is free at the centre is so at all values
        own["K"] *= np.outer(omega > 0, omega > 0)
    change = own.get("K", 0) + np.outer(omega, omega) * own.get("M", 0)
    own["damping"] = own.get("damping", 0) + 2 * ratio * change / (omega[:, None] + omega + 1e-300)
    return {role: (P + P.T) / 2 if role != "damping" else P for role, P in own.items()}


def _converged(
    projection: _Projection, offsets: Array, ratio: float, system: System
) -> tuple[_Modes, str]:
    """At each row of `offsets`, of which the first is the centre."""
    size, before = _FIRST_SIZE, list[SchurModel]()
    while True:
        projection.grow(size)
        if not projection.Q.size:
            raise zero_response()
        modes = list(map(projection.modes, offsets))
        if projection.complete:
            return modes[0], "they are all that the ports move"
        models = [projection.elastic(own, ratio) for own in modes]
        if before:
            pairs = zip(models, before, strict=True)
            found = (_core.channel_norms(new.triple, old.triple) for new, old in pairs)
            changes = [norm(gaps) / (norm(norms) + 1e-300) for norms, gaps in found]
            if max(changes) <= _ACCURACY or size >= _MOST_VECTORS:
                break
        size, before = min(round(_GROWTH * projection.Q.shape[1]), _MOST_VECTORS), models
    worst = int(np.argmax(changes))
    omega = modes[worst].omega[modes[worst].omega > 0]
    values, earlier = (side[worst].response(1j * omega) for side in (models, before))
    moved = norm(values - earlier, axis=(1, 2)) > _POINTWISE * norm(values, axis=(1, 2))
    top = system._frequency_text(omega[max(int(np.argmax(np.r_[moved, True])) - 1, 0)], 3)
    return modes[0], (
        f"the last third of that projection changed the response by {changes[worst]:.1g} in the H2 "
        f"norm, and by less than {_POINTWISE:.1%} up to {top}"
    )
