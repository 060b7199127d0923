"""The unknowns of a finite-element model: which node and direction each row stands for."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._model.interface import DOF_NUMBERS, carried_along, rigid_motions
from .._types import Array, Matrix
from .limits import FileFault

TEMPERATURE = DOF_NUMBERS["TEMP"]
#: The directions in which all nodes can move alike, without strain or a flow of heat.
UNIFORM_DOFS = (1, 2, 3, TEMPERATURE)
_DOFS_PER_NODE = 100

_MOST_NAMED = 8
#: In place of one of the nodes into which CalculiX expands that of a shell or a beam.
WHOLE_NODE = -1
#: A smaller share of the largest is rounding error, as in the cross product on a flat face.
_NO_LOAD = 1e-13

#: A sum of unknowns: the factor of each row. Those that are held follow the matrices' own.
Weights = dict[int, float]


class Loads(NamedTuple):
    """On nodes, an entry each. They are also the weights of an output."""

    nodes: Array
    dofs: Array
    layers: Array
    values: Array


class Spread(NamedTuple):
    """The shares of nodes in an integral. A node has an entry for each of its elements."""

    nodes: Array
    layers: Array
    places: Array
    weights: Array
    #: A row each, from a second integral.
    vectors: Array

    @classmethod
    def joined(cls, parts: Iterable["Spread"]) -> "Spread":
        none = np.zeros(0, int), np.zeros(0, int), np.zeros((0, 3)), np.zeros(0), np.zeros((0, 3))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))

    def along(self, dof: int) -> Loads:
        return Loads(self.nodes, np.full(len(self.nodes), dof), self.layers, self.weights)

    def forces(self, vectors: Array) -> Loads:
        """A row for each entry."""
        nodes, layers = np.repeat(self.nodes, 3), np.repeat(self.layers, 3)
        return Loads(nodes, np.tile([1, 2, 3], len(vectors)), layers, vectors.ravel())

    @property
    def centre(self) -> Array:
        return np.asarray(self.weights @ self.places / self.weights.sum())

    def rigid_fit(self, about: Array) -> list[Loads]:
        """For the rigid motion that fits best: its displacement at this point, and its rotation."""
        motions = rigid_motions(self.places - self.centre)
        weighted = np.repeat(self.weights, 3)[:, None] * motions
        if np.linalg.cond((inertia := motions.T @ weighted)[3:, 3:]) > 1 / _NO_LOAD**0.75:
            raise FileFault("its nodes lie on a line, and show no rotation about that: add others")
        shift = carried_along(about - self.centre)
        return [
            self.forces(own.reshape(-1, 3)) for own in shift @ np.linalg.solve(inertia, weighted.T)
        ]


def listed_names(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)


def keys_of(nodes: Array | int, dofs: Array | int) -> Array:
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
    def held(self) -> Array:
        """The keys of the unknowns that supports keep out of the matrices, as far as is known."""
        return self.keys[:0]

    def _plain(self, nodes: Array) -> Array:
        """A mask of those whose rows are simply their unknowns."""
        return np.ones(len(nodes), bool)

    def _of_layer(self, node: int, dof: int, layer: int) -> Weights:
        return self.weights(node, dof)

    def matrix(
        self, nodes: Array, dofs: Array, layers: Array, unknown: set[int] | None = None
    ) -> Matrix:
        """With the weights of each as a row. A set collects those that would be refused."""
        order, keys = np.argsort(self.keys), keys_of(nodes, dofs)
        rows = order[np.minimum(np.searchsorted(self.keys[order], keys), len(order) - 1)]
        plain = (self.keys[rows] == keys) & self._plain(nodes)
        entries, known = [], dict[tuple[int, int, int], Weights]()
        for k in np.flatnonzero(~plain).tolist():
            try:
                if (at := (int(nodes[k]), int(dofs[k]), int(layers[k]))) not in known:
                    known[at] = self._of_layer(*at)
            except FileFault:
                if unknown is None:
                    raise
                unknown.add(k)
            entries += [(k, *entry) for entry in known.get(at, {}).items()]
        own = np.c_[np.flatnonzero(plain), rows[plain], np.ones(plain.sum())]
        i, j, values = np.vstack([own, np.reshape(entries, (-1, 3))]).T
        shape = len(keys), len(self.keys) + len(self.held)
        return sp.csr_array((values, (i.astype(int), j.astype(int))), shape=shape)

    def column(self, loads: Loads) -> Array:
        """With an entry for each row, and then for each unknown that is held."""
        acting = abs(loads.values) > _NO_LOAD * abs(loads.values).max(initial=0)
        *where, values = (part[acting] for part in loads)
        return np.asarray(values @ self.matrix(where[0], where[1], where[2]))

    def unknowns_at(self, node: int) -> dict[str, Weights]:
        """All that it has, by their directions."""
        rows = self.rows_of(node)
        return {str(self.dofs[row]): {int(row): 1.0} for row in rows}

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
