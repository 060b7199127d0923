"""Sets that are made rigid: six unknowns take the place of all of theirs."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..._errors import InvalidSystemError
from ..._model.interface import rigid_motions
from ..._types import Array, Matrix
from ..limits import FileFault
from ..unknowns import Mesh, Spread


@dataclass(frozen=True)
class Tie:
    rows: Array
    #: Their values, for each of the six.
    motions: Array


def tie_of(mesh: Mesh, points: Spread) -> Tie:
    loads = points.forces(points.places)
    each = mesh.matrix(loads.nodes, loads.dofs, loads.layers)
    lone = (np.diff(each.indptr) == 1) & (each[:, : len(mesh.keys)].sum(axis=1) == 1)
    if not lone.all():
        raise FileFault(
            f"node {loads.nodes[np.argmin(lone)]} is constrained, or tied to others, so its set "
            "cannot be made rigid: free it, or use :mean"
        )
    rows, first = np.unique(each.indices, return_index=True)
    return Tie(rows, rigid_motions(points.places - points.centre)[first])


def shapes_of(ties: dict[str, Tie], size: int) -> Matrix:
    """The rows of the export, for each unknown that is left."""
    counts = np.bincount(np.concatenate([tie.rows for tie in ties.values()]), minlength=size)
    if shared := [name for name, tie in ties.items() if (counts[tie.rows] > 1).any()]:
        raise InvalidSystemError(
            f"the rigid sets {' and '.join(shared)} share nodes: part them, or use :mean"
        )
    identity = sp.identity(size, format="csc")
    tied = [identity[:, tie.rows] @ sp.csc_array(tie.motions) for tie in ties.values()]
    return sp.csc_array(sp.hstack([identity[:, counts == 0], *tied]))
