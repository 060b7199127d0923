"""The nodes, elements and sets of a CalculiX deck, up to the end of the step that exports."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._types import Array
from ...limits import FileFault
from .cards import Card, cards_of, integer, is_integer, real

#: The types that CalculiX expands into solids: shells, membranes, plane ones, beams and trusses.
_EXPANDED = re.compile(r"S\d|M3D|CP[ES]|CAX|B\d|T\dD")
#: The last number in the name of a solid, a shell or a plane element is that of its nodes.
_NODE_COUNT = re.compile(r"(?:C3D|S|M3D|CP[ES]|CAX|T\dD)(\d+)")


@dataclass(frozen=True)
class Element:
    number: int
    type: str
    nodes: tuple[int, ...]

    @property
    def expanded(self) -> bool:
        return _EXPANDED.match(self.type) is not None


class Deck:
    """Cards are parsed when they are asked for."""

    def __init__(self, text: str, missing: Iterable[str] = ()) -> None:
        """`missing` are the files that it includes, and that are not there."""
        self.cards: list[Card] = []
        #: The procedure of the step that exports. CalculiX stops there.
        self.export: Card | None = None
        for card in cards_of(text):
            if self.export and card.keyword == "ENDSTEP":
                break
            self.cards.append(card)
            if card.has("SOLVER=MATRIXSTORAGE"):
                self.export = card
        #: Why a part of the model is unknown. Then nothing follows from the absence of a card.
        self.gaps = [f"includes {name}, which is missing" for name in missing]
        if any(card.has("READ") for card in self.all("RESTART")):
            self.gaps.append("takes its model from a restart file")

    def parsed(self) -> "Deck":
        """Raises now what its nodes and their sets would raise later."""
        _ = self.places, self.node_sets
        return self

    def all(self, *keywords: str) -> list[Card]:
        return [card for card in self.cards if card.keyword in keywords]

    def has_elements(self, *prefixes: str) -> bool:
        return any(_type_of(card).startswith(prefixes) for card in self.all("ELEMENT"))

    def elements(self, *prefixes: str) -> Iterator[Element]:
        """Of the types that start so, or all."""
        for card in self.all("ELEMENT"):
            if _type_of(card).startswith(prefixes or ""):
                yield from _elements(card)

    @cached_property
    def places(self) -> dict[int, Array]:
        lines = (line for card in self.all("NODE") for line in card.lines)
        return {integer(line[0]): np.array([*map(real, line[1:4]), 0, 0, 0][:3]) for line in lines}

    @cached_property
    def node_sets(self) -> dict[str, list[int]]:
        cards = self.all("NODE")
        return self._sets("NSET", [(c, [integer(line[0]) for line in c.lines]) for c in cards])

    @cached_property
    def element_sets(self) -> dict[str, list[int]]:
        cards = self.all("ELEMENT")
        return self._sets("ELSET", [(c, [one.number for one in _elements(c)]) for c in cards])

    def _sets(self, kind: str, defining: list[tuple[Card, list[int]]]) -> dict[str, list[int]]:
        """CalculiX reads the cards that define the members first, wherever they stand. Numbers that
        none of them defines are left out."""
        sets: dict[str, list[int]] = defaultdict(list)
        for card, members in defining:
            sets[card.options.get(kind, "")] += members
        defined = {k for _, members in defining for k in members}
        ordered = np.array(sorted(defined), int)
        for card in self.all(kind):
            own = sets[card.options.get(kind, "")]
            for line in card.lines:
                if card.has("GENERATE"):
                    own += _generated(line, ordered)
                else:
                    own += [k for field in line for k in _members(field, sets) if k in defined]
        return {name: list(dict.fromkeys(own)) for name, own in sets.items() if name}

    def nodes_in(self, field: str) -> list[int]:
        """A node's number, or the name of a set."""
        return _members(field, self.node_sets)

    def elements_in(self, field: str) -> list[int]:
        return _members(field, self.element_sets)

    @cached_property
    def surfaces(self) -> dict[str, list[tuple[int, str]]]:
        """Those of faces: the element and the label of each."""
        found = defaultdict[str, list[tuple[int, str]]](list)
        for card in self.all("SURFACE"):
            for line in () if card.has("TYPE=NODE") else card.lines:
                found[card.options.get("NAME", "")] += [
                    (k, line[-1]) for k in self.elements_in(line[0])
                ]
        return dict(found)

    def nodes_of_surface(self, name: str) -> list[int]:
        """Of one with TYPE=NODE."""
        cards = (card for card in self.all("SURFACE") if card.has("TYPE=NODE"))
        lines = (line for card in cards if card.options.get("NAME") == name for line in card.lines)
        return [node for line in lines for node in self.nodes_in(line[0])]

    @cached_property
    def sections(self) -> dict[int, Card]:
        """Of each element."""
        cards = (card for card in self.cards if card.keyword.endswith("SECTION"))
        return {k: card for card in cards for k in self.elements_in(card.options.get("ELSET", ""))}

    @cached_property
    def nodal_thickness(self) -> dict[int, list[float]]:
        lines = (line for card in self.all("NODALTHICKNESS") for line in card.lines)
        return {k: list(map(real, line[1:3])) for line in lines for k in self.nodes_in(line[0])}

    @cached_property
    def elements_at(self) -> dict[int, list[Element]]:
        found = defaultdict(list)
        for element in self.elements():
            for node in element.nodes:
                found[node].append(element)
        return dict(found)

    def named_nodes(self, keyword: str, option: str) -> set[int]:
        cards = (card for card in self.all(keyword) if option in card.options)
        return {integer(card.options[option]) for card in cards}


def _members(field: str, sets: dict[str, list[int]]) -> list[int]:
    return [integer(field)] if is_integer(field) else sets.get(field, [])


def _generated(line: list[str], ordered: Array) -> list[int]:
    first, last, step = map(integer, [*line, "", ""][:3])
    step = step if line[2:3] and line[2] else 1
    if step < 1 or last < first:
        raise FileFault(f"the deck has {','.join(line)[:40]!r} in place of a range")
    inside = ordered[slice(*np.searchsorted(ordered, [first, last + 1]))]
    return [int(k) for k in inside[(inside - first) % step == 0]]


def _type_of(card: Card) -> str:
    """Abaqus's names for heat transfer and for plane beams stand for CalculiX's own."""
    kind = re.sub(r"^D(?=S|C(?!OUP))", "", card.options.get("TYPE", ""))
    return "B31" if kind.startswith("B21") else kind


def _elements(card: Card) -> Iterator[Element]:
    """A long one goes on in the next line, and numbers beyond its nodes mean nothing."""
    kind, numbers = _type_of(card), list[int]()
    count = int(match[1]) if (match := _NODE_COUNT.match(kind)) else 0
    for line in card.lines:
        numbers += map(integer, line)
        if len(numbers) > count:
            yield Element(numbers[0], kind, tuple(numbers[1 : 1 + count if count else None]))
            numbers = []
