"""What an engineer checks of a superelement: its mass, its rigid motions and its frequencies."""

import math
from typing import Any

import numpy as np
import scipy.linalg as la

from ..._io.formats.calculix.loads import StepLoads
from ..._io.formats.calculix.mesh import CalculixMesh
from ..._io.limits import FileFault
from ..._model.checks import to_dense
from ..._model.interface import PortName, carried_along
from ..._model.system import System
from ..._prepare.precision import RIGID_MOTIONS
from ..._types import Array

Summary = dict[str, Any]


def summary_of(
    system: System, rom: System, nullity: int, pairs: dict[str, tuple[Array, Array]], top: float
) -> Summary:
    """The `pairs` are angular frequencies of the superelement and of the full part. One above the
    band is shown too."""
    M, K = (to_dense(P)[: rom.inputs, : rom.inputs] for P in (rom._equations.M, rom._equations.K))
    found: Summary = {"interior_vectors": rom.order // 2 - rom.inputs, "rigid_body_modes": nullity}
    if (motions := _rigid_motions(rom)) is not None:
        energies, terms = (
            (P * (Q @ P)).sum(axis=0) for P, Q in ((motions, K), (abs(motions), abs(K)))
        )
        # Where an interface only just holds a free part, the stiffness is nothing but rounding.
        terms = terms + top**2 * (motions * (M @ motions)).sum(axis=0)
        found["rigid_body_check"] = float(abs(energies / (terms + 1e-300)).max())
    if motions is not None and nullity == RIGID_MOTIONS == np.linalg.matrix_rank(motions):
        inertia = motions.T @ M @ motions
        mass, moments = inertia[0, 0], inertia[[1, 2, 0], [5, 3, 4]]
    else:
        mass, moments = _mass_in_deck(system)
    if mass:
        found |= {"mass": float(mass), "centre_of_gravity": (moments / mass).tolist()}
    for name, (own, full) in pairs.items():
        rows = zip(own, full[: (full <= top).sum() + 1], strict=False)
        found[f"{name}_frequencies_hz"] = [
            [float(a / math.tau), float(b / math.tau)] for a, b in rows
        ]
    return found


def frequencies(rom: System, zeros: tuple[int, int], top: float) -> tuple[Array, Array]:
    """With the interface free and fixed, without so many at zero."""
    M, K = to_dense(rom._equations.M), to_dense(rom._equations.K)

    def elastic(first: int, skipped: int) -> Array:
        own = M[first:, first:]
        masses = la.eigvalsh(own, K[first:, first:] + top**2 * own)[::-1][skipped:]
        return np.asarray(np.sqrt(abs(1 / masses[masses > 0] - top**2)))

    return elastic(0, zeros[0]), elastic(rom.inputs, zeros[1])


def _rigid_motions(rom: System) -> Array | None:
    """Of the interface, about the origin."""
    places, directions = (
        rom._source.places,
        [PortName.of(name).direction for name in rom.input_names],
    )
    if places is None or np.isnan(places).any() or not all(1 <= own <= 6 for own in directions):
        return None
    each = zip(places, directions, strict=True)
    return np.array([carried_along(at)[k - 1] for at, k in each])


def _mass_in_deck(system: System) -> tuple[float, Array]:
    """With its first moments. The matrices of a held part lack what rests on the supports."""
    mesh = system._source.mesh
    try:
        if isinstance(mesh, CalculixMesh):
            own = StepLoads(mesh.deck, mesh.ties).masses(
                [one.number for one in mesh.deck.elements()]
            )
            return float(own.weights.sum()), own.vectors.sum(axis=0)
    except FileFault:
        pass  # as with beams
    return 0.0, np.zeros(3)
