"""What holds the nodes of a deck, and what ties them to each other."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.sparse.linalg import spsolve

from ...._types import Array
from ...limits import FileFault
from ...unknowns import TEMPERATURE
from .cards import Card, integer, is_integer, real
from .couplings import RigidBody, rigid_bodies
from .deck import Deck
from .regions import Regions

#: A node and a direction.
Unknown = tuple[int, int]
#: Factors, nodes and directions.
Terms = list[tuple[float, int, int]]
#: An extra node gives way so many times more easily than one of the part.
_LOOSE = 1e4


class Constraints:
    def __init__(self, deck: Deck) -> None:
        self._deck, self.regions = deck, Regions(deck)
        #: The nodes whose constraints and loads are in directions of their own.
        self.turned = {
            node: card
            for card in deck.all("TRANSFORM")
            for node in deck.nodes_in(card.options.get("NSET", ""))
        }
        #: In those directions. A part of the deck that is unknown could release any of them.
        self.supports = set() if deck.gaps else set(self.prescribed)
        self.equations = list(self._equations())

    def _acted_on(self, cards: list[Card]) -> Iterator[Unknown]:
        return (unknown for unknown, _ in self._with_values(cards))

    @cached_property
    def prescribed(self) -> dict[Unknown, float]:
        """The values of the supports."""
        return dict(self._with_values(in_force(self._deck, "BOUNDARY")))

    def _with_values(self, cards: list[Card]) -> Iterator[tuple[Unknown, float]]:
        for card in cards:
            for place, first, *rest in (line for line in card.lines if len(line) > 1):
                last = rest[0] if card.keyword == "BOUNDARY" and rest and rest[0] else first
                dofs = range(integer(first), min(integer(last), TEMPERATURE) + 1)
                nodes, value = self._deck.nodes_in(place), real(rest[1]) if rest[1:] else 0.0
                yield from (((node, dof or TEMPERATURE), value) for node in nodes for dof in dofs)

    def _equations(self) -> Iterator[Terms]:
        """Those that no later step has removed."""
        found: dict[Unknown, Terms] = {}
        for card in self._deck.all("EQUATION"):
            if card.has("REMOVEALL"):
                found.clear()
            elif card.has("REMOVE"):
                for unknown in self._acted_on([Card("BOUNDARY", {}, card.body)]):
                    found.pop(unknown, None)
            else:
                fields = iter(card.fields)
                for count in fields:
                    parts = zip(range(integer(count)), fields, fields, fields, strict=False)
                    terms = [
                        (real(x), integer(k), integer(d) or TEMPERATURE) for _, k, d, x in parts
                    ]
                    found |= {terms[0][1:]: terms} if terms else {}
        yield from found.values()
        for card in self._deck.all("DISTRIBUTINGCOUPLING"):
            members = self._deck.elements_in(card.options.get("ELSET", ""))
            shares = [
                (real(line[-1]), k) for line in card.lines for k in self._deck.nodes_in(line[0])
            ]
            total = sum(share for share, _ in shares)
            for own in (own for own in self._deck.elements("DCOUP3D") if own.number in members):
                for dof in (1, 2, 3):
                    yield [*((share, k, dof) for share, k in shares), (-total, own.nodes[0], dof)]

    @cached_property
    def bodies(self) -> list[RigidBody]:
        return [] if self._deck.gaps else list(rigid_bodies(self._deck, self.regions))

    @cached_property
    def held(self) -> set[Unknown]:
        """In the global directions."""
        own = self.supports
        wholly = {node for node in self.turned if all((node, dof) in own for dof in (1, 2, 3))}
        local = self.turned.keys() - wholly
        given = {(node, dof) for node, dof in own if node not in local or dof == TEMPERATURE}
        given |= {
            (b.spin, k)
            for b in self.bodies
            for k in (1, 2, 3)
            if (b.centre, 3 + k) in given and b.spin not in self._deck.places
        }
        return given | {(k, 3) for one in self._deck.elements("CP", "CAX") for k in one.nodes}

    @cached_property
    def loaded(self) -> set[Unknown]:
        """In any step. What CalculiX has built for a load outlasts it."""
        return set(self._acted_on(self._deck.all("CLOAD", "CFLUX")))

    @cached_property
    def dependent(self) -> dict[Unknown, Terms]:
        """For each unknown that an equation or a rigid body removes, what it equals."""
        deck, found = self._deck, {}
        for (factor, node, dof), *others in self.equations:
            if not self.turned.keys() & {node, *(other for _, other, _ in others)}:
                found[node, dof] = [(-size / factor, k, own) for size, k, own in others]
        for body in self.bodies:
            found |= {(body.centre, 3 + k): [(1.0, body.spin, k)] for k in (1, 2, 3)}
            for node in body.nodes & deck.places.keys():
                levers = np.cross(np.eye(3), deck.places[node] - body.place)
                for dof in body.directions & {1, 2, 3}:
                    turns = [(levers[axis, dof - 1], body.spin, axis + 1) for axis in range(3)]
                    found[node, dof] = [(1.0, body.centre, dof), *turns]
        return found

    @cached_property
    def gauges(self) -> set[int]:
        """Nodes whose unknowns are rotations or distances, which no translation changes."""
        deck, found = self._deck, set()
        for card in deck.all("MPC"):
            if card.fields[:1] in (["MEANROT"], ["DIST"]) and is_integer(card.fields[-1]):
                found.add(integer(card.fields[-1]))
        turning = deck.named_nodes("RIGIDBODY", "ROTNODE")
        return found | turning | deck.named_nodes("PRE-TENSIONSECTION", "NODE")

    def axes(self, node: int) -> Array:
        """Its own directions, a row each."""
        if not (card := self.turned.get(node)):
            return np.eye(3)
        a, b = np.reshape([*map(real, card.fields), *[0] * 6][:6], (2, 3))
        if card.has("TYPE=C"):
            third = b - a
            second = np.cross(third, self._deck.places[node] - a)
            second = second if second.any() else np.cross(third, np.eye(3)[np.argmin(abs(third))])
            axes = np.array([np.cross(second, third), second, third])
        else:
            axes = np.array([a, np.cross(np.cross(a, b), a), np.cross(a, b)])
        return np.asarray(axes / norm(axes, axis=1, keepdims=True))

    def along_support(self, node: int, dof: int, left: list[int]) -> Terms:
        """A direction that a skew support has removed, from those that are `left`."""
        gone = [k for k in (1, 2, 3) if k not in left]
        G = self.axes(node)[[k - 1 for k in (1, 2, 3) if (node, k) in self.supports]]
        if dof not in gone or len(G) != len(gone):
            return []
        shares = np.linalg.solve(G[:, np.subtract(gone, 1)], -G)[gone.index(dof)]
        return [(shares[k - 1], node, k) for k in left]

    def motion(self, dof: int, relative: bool) -> tuple[dict[Unknown, float], bool]:
        """The unknowns that the constraints give other values than the translation in this
        direction, and whether an equation between nodes of the part resists it.

        The `relative` motion leaves the supports behind. It is the one that they allow and that is
        nearest to the translation, so that its inertia is the part that they do not carry.
        """
        deck, held = self._deck, self.held if relative else set()
        if any("REFNODE" not in card.options for card in deck.all("RIGIDBODY")):
            raise FileFault("the export does not show how a rigid body moves: name its REF NODE")
        skew = [[(1.0, k, own)] for k, own in self.supports - held if relative and own <= 3]
        rows = [self._in_global(terms, held) for terms in (*self.equations, *skew)]
        index = {unknown: k for k, unknown in enumerate({key for row in rows for key in row})}
        G = sp.lil_array((len(rows), len(index)))
        for k, row in enumerate(rows):
            G[k, [index[key] for key in row]] = list(row.values())
        G = sp.csr_array(G)[[k for k, row in enumerate(rows) if row]]
        values = np.array([own == dof and node not in self.gauges for node, own in index], float)
        if not G.shape[0] or not (G @ values).any():
            return {}, False
        named = self.gauges.union(
            *(deck.named_nodes(k, "REFNODE") for k in ("RIGIDBODY", "COUPLING"))
        )
        extra = np.array([node not in deck.elements_at and node not in named for node, _ in index])
        spread = sp.diags(np.where(extra, _LOOSE**2, 1)) @ G.T
        change = -(spread @ np.atleast_1d(spsolve(sp.csc_array(G @ spread), G @ values)))
        moved = {
            node
            for (node, _), size in zip(index, change * ~extra, strict=True)
            if abs(size) > 1 / _LOOSE
        }
        levered = any(len(moved.intersection(k for _, k, _ in own)) > 1 for own in self.equations)
        return dict(zip(index, values + change, strict=True)), levered

    def _in_global(self, terms: Terms, held: set[Unknown]) -> dict[Unknown, float]:
        """The factors of the displacements that are not `held`."""
        row: dict[Unknown, float] = {}
        for factor, node, dof in terms:
            for own, share in enumerate(self.axes(node)[dof - 1] if dof <= 3 else (), 1):
                if share and (node, own) not in held:
                    row[node, own] = row.get((node, own), 0.0) + factor * share
        return row


def in_force(deck: Deck, keyword: str) -> list[Card]:
    """OP=NEW ends the earlier ones, but only on the first such card of a step."""
    cards: list[Card] = []
    first = True
    for card in deck.all("STEP", keyword):
        if card.keyword == keyword:
            cards = [card] if first and card.has("OP=NEW") else [*cards, card]
        first = card.keyword == "STEP"
    return cards
