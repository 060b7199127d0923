"""One damping ratio for all modes. No sparse matrix has that, so it acts on a projection.

With parameters, that damping is a geometric mean of M and K. Its tangent at the centre stands in
for it: the mean is concave, so the tangent is definite over the whole range.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm

from .. import _core
from .._analysis.dense_norm import SchurModel
from .._analysis.projection import ModalProjection, Modes
from .._errors import zero_response
from .._model.parametric import Parameter, ParametricSystem, parameters_of, values_text
from .._model.system import System
from .._solvers.problem import Machine
from .._types import Array, Matrix

#: The basis grows by this factor, until that moves the response by less than this share.
_FIRST_SIZE, _MOST_VECTORS, _GROWTH, _ACCURACY = 40, 600, 1.5, 1e-4
#: The response counts as converged up to where it still moves by this share.
_POINTWISE = 1e-3


def _elastic(projection: ModalProjection, modes: Modes, ratio: float) -> SchurModel:
    """Without the rigid-body modes."""
    moving = modes.omega > 0
    B, C, Cv = projection.ports(modes.shapes[:, moving])
    upper = modes.omega[moving] * (-ratio + 1j * np.sqrt(1 - ratio**2))
    outputs = (C + Cv * upper) / (2j * upper.imag)
    poles = np.r_[upper, upper.conj()]
    return SchurModel(np.diag(poles), np.vstack([B, B]) + 0j, np.hstack([outputs, outputs.conj()]))


def with_modal_damping(
    model: System | ParametricSystem, ratio: float, machine: Machine
) -> tuple[System | ParametricSystem, list[str]]:
    """A structure in modal coordinates, and notes on how accurate that is."""
    parameters, centre = parameters_of(model), getattr(model, "_centre", {})
    system = model.at(**centre) if isinstance(model, ParametricSystem) else model
    terms = [{role: sp.csc_array(P) for role, P in own._matrices.items()} for own in parameters]
    projection = ModalProjection(system, terms, machine, "a damping ratio")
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
    notes += projection.notes
    (B, C, Cv), (loads, deflections, _) = map(projection.ports, (modes.shapes, modes.static))
    moved = []
    for own, matrices in zip(parameters, projection.terms, strict=True):
        slopes = _modal_slopes(matrices, shapes, modes.omega, ratio)
        parts |= {role: parts[role] - centre[own.name] * P for role, P in slopes.items()}
        moved.append(Parameter(own.name, own.range, log=own.log, **slopes))
    D = system.D + deflections @ loads
    modal = System.from_second_order(**parts, B=B, C=C, D=D, Cv=Cv, digits=16)._labelled_as(system)
    source = system._source.behind(
        *map(projection.rows, (shapes, projection.Q @ (modes.static @ loads)))
    )
    modal = modal._with(source=replace(source, undamped=(system, ratio)))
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
    projection: ModalProjection, offsets: Array, ratio: float, system: System
) -> tuple[Modes, str]:
    """At each row of `offsets`, of which the first is the centre."""
    size, before = _FIRST_SIZE, list[SchurModel]()
    while True:
        projection.grow(size)
        if not projection.Q.size:
            raise zero_response()
        modes = list(map(projection.modes, offsets))
        if projection.complete:
            return modes[0], "they are all that the ports move"
        models = [_elastic(projection, own, ratio) for own in modes]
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
