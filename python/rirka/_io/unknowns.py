"""The unknowns of a finite-element model: which node and direction each row stands for."""

from functools import cached_property

import numpy as np

from .._types import Array
from .limits import FileFault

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
TEMPERATURE = DOF_NUMBERS["TEMP"]
#: The directions in which all nodes can move alike, without strain or a flow of heat.
UNIFORM_DOFS = (1, 2, 3, TEMPERATURE)
_DOFS_PER_NODE = 100

#: A sum of unknowns: the factor of each row. Empty for what is held at zero.
Weights = dict[int, float]


def keys_of(nodes: Array, dofs: Array) -> Array:
    """One sortable number for each unknown."""
    return np.asarray(np.asarray(nodes, np.int64) * _DOFS_PER_NODE + np.asarray(dofs, np.int64))


def nodes_of(keys: Array) -> Array:
    return np.asarray(keys // _DOFS_PER_NODE)


def dofs_of(keys: Array) -> Array:
    return np.asarray(keys % _DOFS_PER_NODE)


def label(key: int) -> str:
    return "{}.{}".format(*divmod(int(key), _DOFS_PER_NODE))


def weighted_sum(terms: list[tuple[float, Weights]]) -> Weights:
    total: Weights = {}
    for factor, weights in terms:
        for row, weight in weights.items():
            total[row] = total.get(row, 0.0) + factor * weight
    return total


class Mesh:
    """Each row is one direction of one node."""

    def __init__(self, keys: Array) -> None:
        self.keys, self.nodes, self.dofs = keys, nodes_of(keys), dofs_of(keys)
        #: What the user should know of the ports that were asked for.
        self.notes: list[str] = []

    @property
    def sets(self) -> dict[str, list[int]]:
        """The nodes of each, by its name in capitals."""
        return {}

    @cached_property
    def _by_node(self) -> tuple[Array, Array]:
        order = np.argsort(self.nodes, kind="stable")
        return order, self.nodes[order]

    def rows_of(self, node: int, dof: int | None = None) -> Array:
        order, nodes = self._by_node
        rows = order[slice(*np.searchsorted(nodes, [node, node + 1]))]
        return rows if dof is None else rows[self.dofs[rows] == dof]

    def only_direction(self, node: int) -> int:
        """For a port that names none."""
        everywhere = self.directions
        own = everywhere if len(everywhere) == 1 else np.unique(self.dofs[self.rows_of(node)])
        if len(own) != 1:
            raise self._absent(node)
        return int(own[0])

    @cached_property
    def directions(self) -> Array:
        return np.unique(self.dofs)

    def weights(self, node: int, dof: int) -> Weights:
        """Of its value, and so of a unit load on it."""
        rows = self.rows_of(node, dof)
        if len(rows) != 1:
            raise self._absent(node)
        return {int(rows[0]): 1.0}

    @property
    def own_rows(self) -> Array:
        """A mask of those at the user's nodes. Abaqus numbers a substructure's modes below zero."""
        return np.asarray(self.nodes > 0)

    def translation(self, dof: int, relative: bool = True) -> Array:
        """The unknowns when all of it moves by one in this direction: with its supports, or
        `relative` to them."""
        return np.asarray(1.0 * ((self.dofs == dof) & self.own_rows))

    def _absent(self, node: int) -> FileFault:
        own = np.unique(self.keys[self.rows_of(node)])
        if own.size:
            return FileFault(
                f"node {node} has {', '.join(map(label, own))}, and any other direction is "
                "constrained or unknown. Name one of those"
            )
        return FileFault(
            f"node {node} is not in the matrices. It is unknown, tied to others, or constrained in "
            f"all directions; they run from {label(self.keys.min())} to {label(self.keys.max())}"
        )
