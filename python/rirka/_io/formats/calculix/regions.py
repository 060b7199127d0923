"""What the name of a set or a surface means as an area, a volume, or the points of an interface."""

import numpy as np

from ...limits import FileFault
from ...unknowns import WHOLE_NODE, Spread, listed_names
from .deck import Deck
from .sections import levers, nodes_in_section
from .solids import Faces, Solids


class Regions:
    def __init__(self, deck: Deck) -> None:
        self._deck, self.solids = deck, Solids(deck)

    def _nodes(self, name: str) -> list[int]:
        return self._deck.nodes_in(name) or self._deck.nodes_of_surface(name)

    def _faces(self, name: str) -> Faces:
        deck, nodes = self._deck, self._nodes(name)
        if name in deck.surfaces:
            return self.solids.labelled((*face, 1.0) for face in deck.surfaces[name])
        if not (nodes or deck.element_sets.get(name)):
            names = listed_names([*deck.surfaces, *deck.node_sets, *deck.element_sets])
            raise FileFault(f"the deck has no set or surface {name}, only {names or 'numbers'}")
        return self.solids.outer_faces(nodes, deck.element_sets.get(name))

    def area(self, name: str) -> Spread:
        if not (faces := self._faces(name)):
            raise FileFault(
                f"no outer face of an element lies wholly in {name}: give all nodes of the faces, "
                "or a *SURFACE"
            )
        return self.solids.over_faces(faces)

    def volume(self, name: str) -> Spread:
        elements = self._deck.element_sets.get(name) or self.solids.within(self._nodes(name))
        if not elements:
            names = listed_names(list(self._deck.element_sets)) or "none"
            raise FileFault(f"{name} holds no whole element. The deck's element sets are {names}")
        return self.solids.over_volumes(dict.fromkeys(elements, 1.0))

    def points(self, name: str) -> Spread:
        """Its nodes with their sections, weighted by area. Without faces, they count alike."""
        area, nodes = self.solids.over_faces(self._faces(name)), self.nodes(name)
        weights = dict.fromkeys(nodes, 1.0)
        if np.isin(nodes, area.nodes).all():
            weights = dict(zip(nodes, np.bincount(area.nodes, area.weights)[nodes], strict=True))
        return Spread.joined(self._section(node, weight) for node, weight in weights.items())

    def _section(self, node: int, weight: float) -> Spread:
        """The middle of a shell's thickness would only weaken a moment at the corners."""
        deck = self._deck
        if node not in deck.places:
            raise FileFault(f"the deck has no node {node}")
        count = nodes_in_section(deck, node)
        arms = levers(deck, node, count) if count > 1 else np.zeros((1, 3))
        layers = np.arange(count) if count > 1 else np.array([WHOLE_NODE])
        shares = np.array([0.5, 0, 0.5]) if count == 3 else np.full(count, 1 / count)
        return Spread(
            np.full(count, node), layers, deck.places[node] + arms, weight * shares, 0 * arms
        )

    def nodes(self, name: str) -> list[int]:
        if nodes := self._nodes(name):
            return nodes
        return [int(node) for node in np.unique(self.area(name).nodes)]
