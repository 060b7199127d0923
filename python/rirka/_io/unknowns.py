"""Ports at the unknowns of a finite-element model, given as NODE.DOF or as a row."""

import re
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from .._errors import InvalidSystemError
from .._types import Array, Matrix

#: The numbers of ANSYS's names for degrees of freedom, as Abaqus and CalculiX count them.
DOF_NUMBERS = {
    "UX": 1,
    "UY": 2,
    "UZ": 3,
    "ROTX": 4,
    "ROTY": 5,
    "ROTZ": 6,
    "PRES": 8,
    "VOLT": 9,
    "TEMP": 11,
}
_DOFS_PER_NODE = 100
#: A diagonal entry this far above the median is a penalty.
_PENALTY = 1e9


def keys_of(nodes: Array, dofs: Array) -> Array:
    """One sortable number for each unknown."""
    return np.asarray(np.asarray(nodes, np.int64) * _DOFS_PER_NODE + np.asarray(dofs, np.int64))


def dofs_of(keys: Array) -> Array:
    return np.asarray(keys % _DOFS_PER_NODE)


def label(key: int) -> str:
    return "{}.{}".format(*divmod(int(key), _DOFS_PER_NODE))


def unit_ports(kind: str, ports: Sequence[str], keys: Array | None, K: Matrix) -> Array:
    """A column for each port."""
    K = sp.csr_array(K)
    diagonal, usual = abs(K.diagonal()), np.median(abs(K.data)) if K.nnz else 0
    columns = np.zeros((len(diagonal), len(ports)))
    for k, port in enumerate(ports):
        row = _row(kind, port, keys, len(diagonal))
        others = abs(K[[row]]).sum() - diagonal[row]
        unit_row = diagonal[row] == 1 and others == 0 and K.nnz > 2 * len(diagonal)
        if unit_row or diagonal[row] > _PENALTY * max(others, np.median(diagonal), usual):
            raise InvalidSystemError(
                f"{kind} {port} is constrained, so it cannot move: choose a free one"
            )
        columns[row, k] = 1
    return columns


def _row(kind: str, port: str, keys: Array | None, size: int) -> int:
    if keys is None:
        if not (port.isdecimal() and 1 <= int(port) <= size):
            raise InvalidSystemError(
                f"{kind} {port}: the file has no node numbers, so give a row from 1 to {size}. "
                "CalculiX's .dof or ANSYS's .mapping beside the matrices would supply them"
            )
        return int(port) - 1
    match = re.fullmatch(r"(-?\d{1,15})(?:\.(\d{1,2}|[A-Za-z]+))?", port)
    if match is None or not (
        match[2] is None or match[2].isdecimal() or match[2].upper() in DOF_NUMBERS
    ):
        raise InvalidSystemError(f"{kind} {port}: expected NODE.DOF, such as {label(keys[-1])}")
    of_node = np.flatnonzero(keys // _DOFS_PER_NODE == int(match[1]))
    if not of_node.size:
        raise InvalidSystemError(
            f"{kind} {port}: node {match[1]} is not in the matrices. It is unknown, or constrained "
            f"in all directions; they run from {label(keys.min())} to {label(keys.max())}"
        )
    dof = match[2] and (int(match[2]) if match[2].isdecimal() else DOF_NUMBERS[match[2].upper()])
    rows = of_node if match[2] is None else of_node[dofs_of(keys[of_node]) == dof]
    if len(rows) != 1:
        raise InvalidSystemError(
            f"{kind} {port}: node {match[1]} has {', '.join(map(label, keys[of_node]))}, and any "
            "other direction is constrained or unknown. Name one of those"
        )
    return int(rows[0])
