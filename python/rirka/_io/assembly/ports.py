"""Ports at the unknowns of a model: at a node, a node set or a row, and by shaking its supports."""

import re
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..._errors import InvalidSystemError
from ..._types import Array, Matrix
from ..limits import FileFault
from ..unknowns import DOF_NUMBERS, Mesh, Weights, label, weighted_sum

#: A diagonal entry this far above the median is a penalty.
_PENALTY = 1e9
_MOST_NAMED = 8


def unit_ports(kind: str, ports: Sequence[str], mesh: Mesh | None, K: Matrix) -> Array:
    """A column for each port."""
    held = _held_rows(sp.csr_array(K))
    columns = np.zeros((len(held), len(ports)))
    for column, port in zip(columns.T, ports, strict=True):
        try:
            weights = _at_nodes(port, mesh) if mesh else _at_row(port, len(held))
        except FileFault as fault:
            raise InvalidSystemError(f"{kind} {port}: {fault}") from None
        column[list(weights)] = list(weights.values())
        column[held] = 0
        if not column.any():
            raise InvalidSystemError(
                f"{kind} {port} is constrained, so it cannot move: choose a free one"
            )
    return columns


def translations(directions: Sequence[str], mesh: Mesh | None, K: Matrix, relative: bool) -> Array:
    """A column for each: the unknowns when the model moves, as in `Mesh.translation`."""
    if mesh is None:
        raise InvalidSystemError(
            "shake needs the direction of each row, and the file has none. CalculiX's .dof or "
            "ANSYS's .mapping beside the matrices would supply them"
        )
    columns = []
    for name in directions:
        dof = _direction(name)
        if dof is None or dof not in (1, 2, 3) or dof not in mesh.directions:
            offered = ", ".join(str(own) for own in mesh.directions if 1 <= own <= 3)
            raise InvalidSystemError(
                f"shake {name}: expected a direction in which the model moves ({offered or 'none'})"
            )
        try:
            columns.append(mesh.translation(dof, relative) * ~_held_rows(sp.csr_array(K)))
        except FileFault as fault:
            raise InvalidSystemError(f"shake {name}: {fault}") from None
    return np.column_stack(columns)


def _held_rows(K: Matrix) -> Array:
    """A mask of the unknowns that a unit row or a penalty fixes."""
    diagonal, usual = abs(K.diagonal()), np.median(abs(K.data)) if K.nnz else 0
    others = abs(K) @ np.ones(len(diagonal)) - diagonal
    unit = (diagonal == 1) & (others == 0) & (K.nnz > 2 * len(diagonal))
    penalty = diagonal > _PENALTY * np.maximum(others, max(np.median(diagonal), usual))
    return np.asarray(unit | penalty)


def _at_row(port: str, size: int) -> Weights:
    if not (port.isdecimal() and 1 <= int(port) <= size):
        raise FileFault(
            f"the file has no node numbers, so give a row from 1 to {size}. CalculiX's .dof or "
            "ANSYS's .mapping beside the matrices would supply them"
        )
    return {int(port) - 1: 1.0}


def _direction(text: str) -> int | None:
    return int(text) if re.fullmatch(r"\d{1,2}", text) else DOF_NUMBERS.get(text.upper())


def _at_nodes(port: str, mesh: Mesh) -> Weights:
    """The mean over the nodes."""
    place, dot, suffix = port.rpartition(".")
    dof = _direction(suffix) if dot else None
    place = port if dof is None else place
    if re.fullmatch(r"-?\d{1,15}", place):
        nodes = [int(place)]
    elif not (nodes := mesh.sets.get(place.upper(), [])):
        names = [name for name, members in mesh.sets.items() if members]
        listed = ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)
        sets = f"one of the sets {listed}" if names else "a set of a CalculiX deck beside it"
        raise FileFault(f"expected NODE.DOF, such as {label(mesh.keys[-1])}; NODE may be {sets}")
    dof = mesh.only_direction(nodes[0]) if dof is None else dof
    return weighted_sum([(1 / len(nodes), mesh.weights(node, dof)) for node in nodes])
