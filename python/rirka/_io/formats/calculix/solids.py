"""Integrals over the faces and the volumes of elements. As in CalculiX, a shell or a plane element
is a solid of its thickness."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.linalg import norm

from ...._types import Array
from ...limits import FileFault
from ...unknowns import WHOLE_NODE, Spread
from . import shapes
from .cards import real
from .deck import Deck, Element
from .sections import section_of, sizes_at

_SOLID = re.compile(r"C3D(4|6|8|10|15|20)(?!\d)")
_SHELL, _PLANE = re.compile(r"(S|M3D)[3468]"), re.compile(r"(CP[ES]|CAX)[3468]")
#: CalculiX gives shells one normal at a node where theirs differ by less than twenty degrees.
_SMOOTH = np.cos(np.radians(10))


@dataclass(frozen=True)
class _Block:
    """Elements of one type, a row each."""

    type: str
    numbers: Array
    nodes: Array
    places: Array
    #: For each column: its place among the nodes into which CalculiX expands one of a shell.
    layers: Array

    @property
    def shape(self) -> shapes.Shape:
        return shapes.solid(self.nodes.shape[1])

    def along_lines(self, on_face: bool) -> int:
        """The points of integration."""
        fewer = self.type.endswith("R") or (on_face and self.shape.simplices == (2, 1))
        return 2 + self.shape.quadratic - fewer

    def spread(self, rows: Array, columns: list[int], weights: Array, vectors: Array) -> Spread:
        at = rows[:, None], columns
        nodes, layers = self.nodes[at].ravel(), np.tile(self.layers[columns], len(rows))
        return Spread(
            nodes, layers, self.places[at].reshape(-1, 3), weights.ravel(), vectors.reshape(-1, 3)
        )


#: A block, a face of its shape, and the rows of the elements, with a factor for each.
Faces = list[tuple[_Block, int, Array, Array]]


class Solids:
    def __init__(self, deck: Deck) -> None:
        self._deck = deck

    @cached_property
    def _blocks(self) -> list[_Block]:
        by_type = defaultdict(list)
        for element in self._deck.elements():
            if any(kind.match(element.type) for kind in (_SOLID, _SHELL, _PLANE)):
                by_type[element.type].append(element)
        return [_block_of(self._deck, elements) for elements in by_type.values()]

    @cached_property
    def _rows(self) -> dict[int, tuple[int, int]]:
        """The block of each element, and its row there."""
        each = enumerate(block.numbers.tolist() for block in self._blocks)
        return {number: (k, row) for k, numbers in each for row, number in enumerate(numbers)}

    def _found(self, number: int) -> tuple[int, int]:
        if number not in self._rows:
            raise FileFault(f"element {number} is no solid, shell or plane element")
        return self._rows[number]

    def within(self, nodes: list[int]) -> list[int]:
        """The elements that have no others."""
        masks = ((own, np.isin(own.nodes, nodes).all(axis=1)) for own in self._blocks)
        return [number for own, mask in masks for number in own.numbers[mask].tolist()]

    def labelled(self, faces: Iterable[tuple[int, str, float]]) -> Faces:
        """From elements, labels such as S2, and factors."""
        groups = defaultdict[tuple[int, str], dict[int, float]](dict)
        for number, label, factor in faces:
            k, row = self._found(number)
            groups[k, label][row] = factor
        return [
            (
                self._blocks[k],
                _face(self._blocks[k], label),
                np.array([*own]),
                np.array([*own.values()]),
            )
            for (k, label), own in groups.items()
        ]

    def outer_faces(self, nodes: list[int] | None, elements: list[int] | None) -> Faces:
        """Those with only these nodes, or else of these elements. A shell counts once, as the side
        on which CalculiX puts a pressure, and then without its edges."""
        sides = [
            (own, k, own.nodes[:, at])
            for own in self._blocks
            for k, at in enumerate(own.shape.faces)
        ]
        found: Faces = []
        edges: Faces = []
        for (own, face, corners), outer in zip(sides, _unshared(sides), strict=True):
            chosen = (
                np.isin(corners, nodes).all(axis=1)
                if nodes
                else np.isin(own.numbers, elements or [])
            )
            expanded = not _SOLID.match(own.type)
            rows = np.flatnonzero(chosen & (outer | (expanded and face == 0)))
            if rows.size and not (expanded and face == 1):
                (edges if expanded and face else found).append(
                    (own, face, rows, np.ones(len(rows)))
                )
        return found or edges

    def over_faces(self, faces: Faces) -> Spread:
        """Its vectors are the loads of a unit pressure."""

        def each() -> Iterator[Spread]:
            for block, face, rows, factors in faces:
                columns = block.shape.faces[face]
                points, weights = shapes.flat(len(columns)).rule(block.along_lines(True))
                inward = shapes.normals(block.places[rows[:, None], columns], points)
                shares = (
                    factors[:, None, None] * weights * shapes.flat(len(columns)).at(points)[0].T
                )
                areas = shares @ norm(inward, axis=2, keepdims=True)
                yield block.spread(rows, columns, areas, shares @ inward)

        return Spread.joined(each())

    def over_volumes(self, factors: dict[int, float]) -> Spread:
        """Of these elements. Its vectors are the first moments of the weights."""

        def each() -> Iterator[Spread]:
            found = np.array(list(map(self._found, factors)), int).reshape(-1, 2)
            for k, block in enumerate(self._blocks):
                rows, own = (
                    found[found[:, 0] == k, 1],
                    np.array([*factors.values()])[found[:, 0] == k],
                )
                points, weights = block.shape.rule(block.along_lines(False))
                (values, slopes), places = block.shape.at(points), block.places[rows]
                volumes = abs(np.linalg.det(np.einsum("dpn,enx->epdx", slopes, places)))
                shares = (own[:, None] * weights * volumes)[:, None] * values.T
                columns = list(range(places.shape[1]))
                yield block.spread(rows, columns, shares.sum(axis=2), shares @ (values @ places))

        return Spread.joined(each())


def _unshared(sides: list[tuple[_Block, int, Array]]) -> list[Array]:
    """For each, a mask of the faces that no other element has."""
    if not sides:
        return []
    keys = np.vstack(
        [np.pad(np.sort(own, axis=1), ((0, 0), (0, 8 - own.shape[1]))) for *_, own in sides]
    )
    # A skin of shells covers no face of a solid.
    keys[:, 0] *= np.concatenate(
        [np.full(len(own), 1 if _SOLID.match(block.type) else -1) for block, _, own in sides]
    )
    _, which, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    return np.split(counts[which.ravel()] == 1, np.cumsum([len(own) for *_, own in sides])[:-1])


def _face(block: _Block, label: str) -> int:
    """The edges of a plane element count from one, and those of a shell from three."""
    number = {"NEG": 1, "N": 1, "POS": 2, "P": 2}.get(label[1:], 0)
    if label[0] == "P" and _SHELL.match(block.type) and label[1:] in ("", *"123456"):
        number = 1
    elif label[1:].isdecimal():
        number = int(label[1:]) + 2 * bool(_PLANE.match(block.type))
    if not 1 <= number <= len(block.shape.faces):
        raise FileFault(f"elements of the type {block.type} have no face {label}")
    return number - 1


def _block_of(deck: Deck, elements: list[Element]) -> _Block:
    kind, numbers = elements[0].type, np.array([own.number for own in elements])
    nodes = np.array([own.nodes for own in elements])
    used, which = np.unique(nodes, return_inverse=True)
    if missing := set(used.tolist()) - deck.places.keys():
        raise FileFault(f"the deck does not say where node {min(missing)} is")
    which = which.reshape(nodes.shape)
    places = np.array([deck.places[k] for k in used.tolist()])[which]
    if _SOLID.match(kind):
        return _Block(kind, numbers, nodes, places, np.full(nodes.shape[1], WHOLE_NODE))
    count = nodes.shape[1]
    corners, middles = np.split(np.arange(count), [count // 2 if count > 4 else count])
    parts = [(corners, -0.5, 0), (corners, 0.5, 1 + (count > 4))]
    parts += [(middles, -0.5, 0), (middles, 0.5, 1), (corners, 0, 1)] * (count > 4)
    columns, heights, layers = np.hstack([np.broadcast_arrays(*part) for part in parts])
    columns, layers = columns.astype(int), layers.astype(int)
    thickness, offsets = _thickness(deck, elements, places)
    across = (thickness[:, :, None] * _normals(places, which))[:, columns]
    places = places[:, columns] + (heights - offsets[:, None])[:, :, None] * across
    layers = layers if kind[0] == "S" else np.full(len(layers), WHOLE_NODE)
    return _Block(kind, numbers, nodes[:, columns], places, layers)


def _normals(places: Array, nodes: Array) -> Array:
    own = shapes.normals(places, shapes.flat(places.shape[1]).nodes)
    own, mean = own / norm(own, axis=2, keepdims=True), np.zeros((nodes.max() + 1, 3))
    np.add.at(mean, nodes, own)
    mean = mean[nodes] / (norm(mean[nodes], axis=2, keepdims=True) + 1e-300)
    return np.asarray(np.where((own * mean).sum(axis=2, keepdims=True) > _SMOOTH, mean, own))


def _thickness(deck: Deck, elements: list[Element], places: Array) -> tuple[Array, Array]:
    """At each node, and the offset of each element. That of a ring is its circumference."""
    if elements[0].type.startswith("CAX"):
        return 2 * np.pi * places[:, :, 0], np.zeros(len(elements))
    sections = [section_of(deck, own.number) for own in elements]
    if any(card.has("COMPOSITE") for card in sections):
        raise FileFault("loads are not spread over a model with composite shells")
    each = zip(elements, sections, strict=True)
    sizes = [[(sizes_at(deck, card, k) or [1.0])[0] for k in own.nodes] for own, card in each]
    return np.array(sizes), np.array([real(card.options.get("OFFSET", "0")) for card in sections])
