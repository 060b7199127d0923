"""The loads that are in force in the step that exports."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TypeVar

import numpy as np
from numpy.linalg import norm

from ...._types import Array
from ...limits import FileFault
from ...unknowns import TEMPERATURE, WHOLE_NODE, Loads, Spread
from .cards import Card, integer, real
from .constraints import Constraints, in_force
from .deck import Deck

_Key = TypeVar("_Key", bound=Hashable)
#: Such a card takes its values from elsewhere.
_INDIRECT = ("USER", "SUBMODEL", "SECTOR")


class StepLoads:
    def __init__(self, deck: Deck, ties: Constraints) -> None:
        self._deck, self._ties, self._solids = deck, ties, ties.regions.solids

    def of(self, keyword: str) -> list[Loads]:
        """Raises FileFault for what cannot be followed."""
        if keyword in ("CLOAD", "CFLUX"):
            return [self._at_nodes(keyword)]
        on_faces = self._acting(keyword, self._faces)
        faces = self._solids.labelled((*face, value) for face, value in on_faces.items() if value)
        area = self._solids.over_faces(faces)
        if keyword != "DFLUX":
            return [area.forces(area.vectors), *self._body_forces(keyword)]
        heated = self._acting(
            keyword, lambda line: self._deck.elements_in(line[0]) * (line[1] == "BF")
        )
        return [area.along(TEMPERATURE), self._solids.over_volumes(heated).along(TEMPERATURE)]

    def films(self) -> dict[float, Loads]:
        """For each sink temperature, the heat that flows in if it is one."""
        lines = (line for card in in_force(self._deck, "FILM") for line in card.lines if line[3:])
        last = {
            face: (real(line[2]), real(line[3])) for line in lines for face in self._faces(line)
        }
        by_sink = defaultdict(list)
        for face, (sink, coefficient) in last.items():
            by_sink[sink].append((*face, coefficient))
        solids = self._solids
        return {
            sink: solids.over_faces(solids.labelled(own)).along(TEMPERATURE)
            for sink, own in by_sink.items()
        }

    def _lines(self, keyword: str) -> Iterator[tuple[int, list[str]]]:
        """With the number of their step."""
        cards, active = self._deck.cards, set(map(id, in_force(self._deck, keyword)))
        for step, card in zip(
            np.cumsum([own.keyword == "STEP" for own in cards]), cards, strict=True
        ):
            if id(card) in active and any(map(card.has, _INDIRECT)):
                raise FileFault("its values are not in the deck")
            if id(card) in active:
                yield from ((step, [*line, "", ""]) for line in card.lines)

    def _acting(
        self, keyword: str, targets: Callable[[list[str]], Iterable[_Key]]
    ) -> dict[_Key, float]:
        """Values of one step add up, and replace those of earlier ones."""
        found: dict[_Key, tuple[int, float]] = {}
        for step, line in self._lines(keyword):
            for key in targets(line):
                earlier, value = found.get(key, (step, 0.0))
                found[key] = step, value * (earlier == step) + real(line[2])
        return {key: value for key, (_, value) in found.items()}

    def _faces(self, line: list[str]) -> list[tuple[int, str]]:
        if line[1] in ("BF", "GRAV", "CENTRIF"):
            return []
        if line[0] in self._deck.surfaces and len(line[1]) == 1:
            return self._deck.surfaces[line[0]]
        return [(number, line[1]) for number in self._deck.elements_in(line[0])]

    def _at_nodes(self, keyword: str) -> Loads:
        def unknowns(line: list[str]) -> list[tuple[int, int]]:
            return [(k, integer(line[1]) or TEMPERATURE) for k in self._deck.nodes_in(line[0])]

        terms: list[tuple[int, int, float]] = []
        for (node, dof), value in self._acting(keyword, unknowns).items():
            first, axis = dof - (dof - 1) % 3, self._ties.axes(node)[(dof - 1) % 3]
            turned = [(node, first + k, value * share) for k, share in enumerate(axis)]
            terms += turned if dof <= 6 else [(node, dof, value)]
        nodes, dofs, values = np.reshape(terms, (-1, 3)).T
        return Loads(nodes.astype(int), dofs.astype(int), np.full(len(nodes), WHOLE_NODE), values)

    def _body_forces(self, keyword: str) -> Iterator[Loads]:
        """A later step replaces one of the same kind on the same set."""
        lines = [(k, line) for k, line in self._lines(keyword) if line[1] in ("GRAV", "CENTRIF")]
        last = {(line[0], line[1]): step for step, line in lines}
        for step, (name, kind, *fields) in lines:
            size, *numbers = [*map(real, fields), *[0.0] * 6]
            if step < last[name, kind] or not size:
                continue
            mass = self.masses(self._deck.elements_in(name))
            if kind == "GRAV":
                yield mass.forces(size * np.outer(mass.weights, _unit(numbers[:3])))
                continue
            arms, axis = mass.vectors - np.outer(mass.weights, numbers[:3]), _unit(numbers[3:6])
            yield mass.forces(size * (arms - np.outer(arms @ axis, axis)))

    def masses(self, elements: list[int]) -> Spread:
        by_name, name = {}, ""
        for card in self._deck.all("MATERIAL", "DENSITY"):
            name = card.options.get("NAME", name)
            by_name[name] = real(card.fields[0]) if card.fields else 0.0
        sections = (self._deck.sections.get(k, Card("", {}, "")) for k in elements)
        each = (by_name.get(card.options.get("MATERIAL", ""), 0.0) for card in sections)
        return self._solids.over_volumes(dict(zip(elements, each, strict=True)))


def _unit(vector: list[float]) -> Array:
    return np.asarray(np.array(vector) / (norm(vector) or 1))
