"""The rows of a CalculiX export.

CalculiX expands a node of a shell, a beam or a plane element into several, and labels their rows
with its number. Where a load, an equation or another element acts on that node, it keeps a row of
its own, and the first of the others gives way.
"""

from functools import cached_property

import numpy as np
from numpy.linalg import norm

from ...._types import Array
from ...limits import FileFault
from ...unknowns import TEMPERATURE, WHOLE_NODE, Mesh, Weights, keys_of, weighted_sum
from .cards import Card, integer
from .constraints import Constraints
from .couplings import couplings
from .deck import Deck
from .regions import Regions
from .sections import levers, nodes_in_section

#: Equations that lead through more others than this go round in a circle.
_LONGEST_CHAIN = 50
#: A section narrower about an axis than this share of its size shows no rotation about it.
_ON_AXIS = 1e-3


class CalculixMesh(Mesh):
    def __init__(self, keys: Array, deck: Deck | None) -> None:
        super().__init__(keys)
        self._deck = deck
        #: Without a deck, nothing is known to hold a node.
        self.ties = Constraints(deck or Deck(""))

    @property
    def sets(self) -> dict[str, list[int]]:
        return self._deck.node_sets if self._deck else {}

    @property
    def described(self) -> Deck | None:
        """The deck, if it has the nodes and the elements."""
        deck = self._deck
        return deck if deck and deck.places and deck.all("ELEMENT") else None

    @property
    def deck(self) -> Deck:
        """For what needs the places of the nodes."""
        if not self.described or self.described.gaps:
            raise FileFault("that needs the mesh: put the whole deck beside the export")
        if self._in_local_directions and self.ties.turned:
            raise FileFault("that needs an export in the global directions: leave out GLOBAL=NO")
        return self.described

    @property
    def regions(self) -> Regions:
        _ = self.deck
        return self.ties.regions

    @cached_property
    def held(self) -> Array:
        return np.sort(keys_of(*np.reshape(list(self.ties.held), (-1, 2)).T))

    def _plain(self, nodes: Array) -> Array:
        expanded = self.has_expanded_nodes or bool(self._deck and self._deck.has_elements("CP"))
        return ~(np.isin(nodes, list(self.ties.turned)) | expanded)

    def _of_layer(self, node: int, dof: int, layer: int) -> Weights:
        """A section that has lost rows, or gained one, takes the load as a whole."""
        weights = self.weights(node, dof)
        if layer == WHOLE_NODE or list(weights) != (rows := self.rows_of(node, dof).tolist()):
            return weights
        return {rows[layer]: 1.0} if len(rows) == nodes_in_section(self.deck, node) else weights

    def unknowns_at(self, node: int) -> dict[str, Weights]:
        """A reference node has its rotations too, and a section a row for each of its nodes."""
        if node in self._distributing or any(node == own.centre for own in self.ties.bodies):
            each = ((dof, self.weights(node, dof)) for dof in range(1, 7))
            return {str(dof): own for dof, own in each if min(own) < len(self.keys)}
        each_rows = ((dof, self.rows_of(node, dof).tolist()) for dof in self.directions)
        return {
            f"{dof}/{k}" if len(rows) > 1 else str(dof): {row: 1.0}
            for dof, rows in each_rows
            for k, row in enumerate(rows, 1)
        }

    @cached_property
    def _distributing(self) -> dict[int, Card]:
        """By their reference nodes, which only pass loads on."""
        cards = (card for card, _ in couplings(self._deck or Deck(""), "DISTRIBUTING"))
        return {integer(card.options["REFNODE"]): card for card in cards}

    def _distributed(self, node: int, dof: int) -> Weights:
        options = self._distributing[node].options
        if "ORIENTATION" in options:
            raise FileFault(f"the coupling of node {node} has an orientation: leave that out")
        area = self.regions.area(options.get("SURFACE", ""))
        column = self.column(area.rigid_fit(self.deck.places[node])[dof - 1])
        return {int(row): column[row] for row in np.flatnonzero(column)}

    @property
    def own_rows(self) -> Array:
        """CalculiX adds nodes for incompatible modes and for rotations."""
        deck = self.described
        return np.isin(self.nodes, list(deck.places)) if deck else super().own_rows

    @cached_property
    def has_expanded_nodes(self) -> bool:
        return len(np.unique(self.keys)) < len(self.keys)

    def weights(self, node: int, dof: int, chain: int = 0) -> Weights:
        deck, ties, dof = self._deck, self.ties, dof or TEMPERATURE
        rows = self.rows_of(node, dof)
        if node in ties.turned and dof != TEMPERATURE:
            frame = "local" if self._in_local_directions else "global"
            self.notes.append(f"ports under a *TRANSFORM are in the {frame} directions")
        if deck and (len(rows) != 1 or self.has_expanded_nodes or deck.has_elements("CP")):
            if (node, dof) in ties.held:
                return {len(self.keys) + int(np.searchsorted(self.held, keys_of(node, dof))): 1.0}
            if node in self._distributing and not rows.size and dof <= 6:
                return self._distributed(node, dof)
            terms = ties.dependent.get((node, dof))
            if not (terms or self._in_local_directions) and node in ties.turned:
                terms = ties.along_support(node, dof, self.dofs[self.rows_of(node)].tolist())
            if terms and chain < _LONGEST_CHAIN:
                parts = [(size, self.weights(k, own, chain + 1)) for size, k, own in terms if size]
                return weighted_sum(parts)
        if not rows.size:
            if dof in (4, 5, 6) and self.rows_of(node).size:
                return self._rotation(node, np.eye(3)[dof - 4])
            raise self._absent(node)
        if self._has_own_row(node, dof, rows):
            return {int(rows[0]): 1.0}
        if self.has_expanded_nodes and self._has_lost_rows(node, dof, rows):
            raise FileFault(
                f"a constraint, a coupling or a moment has removed a row of node {node}, which is "
                "on a shell or a beam, and the export does not say which. Choose another node"
            )
        return dict.fromkeys(rows.tolist(), 1 / len(rows))

    @property
    def _in_local_directions(self) -> bool:
        return bool(self._deck and self._deck.export and self._deck.export.has("GLOBAL=NO"))

    def _has_lost_rows(self, node: int, dof: int, rows: Array) -> bool:
        """So that the mean of the others is not the motion of the node."""
        deck = self.described
        if not deck:
            return False
        count = nodes_in_section(deck, node)
        if len(rows) >= count or dof == TEMPERATURE or self._is_knot(node):
            return False
        # A held rotation takes a row too, but the others then move alike.
        turning = abs(np.cross(levers(deck, node, count), np.eye(3)[dof - 1])).max(axis=0)
        axes = [4 + k for k in range(3) if turning[k] > _ON_AXIS * turning.max()]
        return not (axes and all((node, axis) in self.ties.supports for axis in axes))

    def _is_knot(self, node: int) -> bool:
        """All of its section follows the node's own rows."""
        return bool(self.rows_of(node)[-1] < self._first_expanded_row)

    @cached_property
    def _first_expanded_row(self) -> int:
        """At the latest. The rows follow the numbers of the nodes, and the new ones come last."""
        return int(np.argmax(np.r_[np.diff(self.keys) <= 0, True])) + 1

    def _has_own_row(self, node: int, dof: int, rows: Array) -> bool:
        if len(rows) == 1 or rows[0] >= self._first_expanded_row:
            return False
        if (self.nodes[rows[0] : rows[1]] != node).any():
            return True
        deck, ties = self._deck, self.ties
        return deck is not None and (
            (node, dof) in ties.loaded
            or not all(element.expanded for element in deck.elements_at.get(node, []))
            or any((node, dof) == term[1:] for terms in ties.dependent.values() for term in terms)
        )

    def _rotation(self, node: int, axis: Array) -> Weights:
        """That of the rigid motion which fits the section best, and so a pure moment as a load."""
        if self._deck is None:
            raise FileFault("a rotation needs the deck beside the export, for the section")
        rows = [self.rows_of(node, dof) for dof in (1, 2, 3)]
        arms = levers(self._deck, node, len(rows[0]))
        tied = any(
            self._has_own_row(node, dof + 1, own) for dof, own in enumerate(rows) if own.size
        )
        if tied or len(set(map(len, rows))) > 1 or len(arms) not in (2, 3, 4, 8):
            raise FileFault(
                f"the export does not show how node {node} turns: it is a knot between elements, "
                "or is constrained or loaded in the deck. Choose a node beside it, or leave the "
                "loads out of the deck"
            )
        inertia = (arms**2).sum() * np.eye(3) - arms.T @ arms
        # A shell shows only the part of the axis that lies in it.
        inverse = np.linalg.pinv(inertia, _ON_AXIS**2)
        if norm(inertia @ inverse @ axis) < _ON_AXIS:
            raise FileFault(f"the shell has no rotation about its own normal at node {node}")
        shares = np.cross(inverse @ axis, arms)
        return dict(zip(np.transpose(rows).ravel().tolist(), shares.ravel(), strict=True))

    def translation(self, dof: int, relative: bool = True) -> Array:
        deck, ties, moving = self.described, self.ties, super().translation(dof)
        if deck is None:
            self.notes.append(
                "without the deck, shake takes every row for a displacement. That is wrong with "
                "incompatible modes (C3D8I, S4, B31), knots, equations and rigid bodies"
            )
            return moving
        if dof == 1 and deck.has_elements("CAX"):
            raise FileFault("an axisymmetric model can be shaken only along its axis, direction 2")
        values, levered = ties.motion(dof, relative)
        if self._in_local_directions:
            axes = {node: ties.axes(node)[:, dof - 1] for node in ties.turned}
            values = {(node, k + 1): own[k] for node, own in axes.items() for k in range(3)}
        # Of a held node of a shell, the rows that are left turn its section.
        values |= {key: 0.0 for key in ties.held if key[1] == dof and relative}
        moving[np.isin(self.nodes, list(ties.gauges))] = 0
        for (node, own), value in values.items():
            moving[self.rows_of(node, own)] = value
        if levered:
            self.notes.append(
                "an *EQUATION of the deck acts as a lever on the supports: shake is right for it "
                "only if the nodes that it ties have equal masses"
            )
        return moving
