"""Where CalculiX puts the nodes into which it expands one of a shell or a beam."""

import numpy as np
from numpy.linalg import norm

from ...._types import Array
from ...limits import FileFault
from .cards import Card, real
from .deck import Deck, Element
from .shapes import flat, normals

#: In the order of their numbers, as multiples of the two half-widths of a beam's section.
_AROUND_BEAM = np.array([(-1, 1), (-1, -1), (1, -1), (1, 1), (-1, 0), (0, -1), (1, 0), (0, 1)])


def nodes_in_section(deck: Deck, node: int) -> int:
    """So many stand for this one on a shell or a beam; and one elsewhere."""
    elements = [one for one in deck.elements_at.get(node, []) if one.expanded]
    if not elements or elements[0].type[0] not in "SB":
        return 1
    count, place = len(elements[0].nodes), elements[0].nodes.index(node)
    if elements[0].type[0] == "B":
        return 8 if count == 3 and place != 1 else 4
    return 3 if count > 4 and place < count // 2 else 2


def levers(deck: Deck, node: int, count: int) -> Array:
    """From the middle of the section to each of the `count` nodes that stand for this one."""
    elements = [element for element in deck.elements_at.get(node, []) if element.expanded]
    if not elements or elements[0].type[0] not in "SB":
        raise FileFault(f"node {node} is not on a shell or a beam, and so has no rotations")
    if deck.all("NORMAL"):
        raise FileFault("rotations are not offered where the deck gives its own *NORMAL")
    section = section_of(deck, elements[0].number)
    sizes = sizes_at(deck, section, node)
    if elements[0].type[0] == "S":
        normal = _unit(sum(_shell_normal(deck, element, node) for element in elements))
        return np.outer(np.linspace(-0.5, 0.5, count), sizes[0] * normal)
    shape = section.options.get("SECTION", "")
    tangent = _unit(sum(_tangent(deck, element, node) for element in elements))
    given = section.lines[1] if len(section.lines) > 1 else ["0", "0", "-1"]
    second = _unit(np.cross(tangent, [*map(real, given), 0, 0][:3]))
    around = _AROUND_BEAM[:count] / 2
    if shape.startswith("CIRC"):
        around = around / norm(around, axis=1, keepdims=True) / 2
    elif shape.startswith("PIPE"):
        sizes = [2 * sizes[0]]
    elif not shape.startswith(("RECT", "BOX")):
        raise FileFault(f"rotations are not offered for beams of the section {shape}")
    return np.asarray(around * [sizes[0], sizes[-1]] @ [np.cross(second, tangent), second])


def _unit(vector: Array | int) -> Array:
    return np.asarray(vector / norm(vector))


def section_of(deck: Deck, number: int) -> Card:
    if number not in deck.sections:
        raise FileFault(f"the deck has no section for element {number}")
    return deck.sections[number]


def sizes_at(deck: Deck, section: Card, node: int) -> list[float]:
    """The thickness, or the two widths of a beam."""
    own = deck.nodal_thickness.get(node) if "NODALTHICKNESS" in section.options else None
    return own or [
        real(field)
        for line in section.lines[:1]
        for field in line[:2]
        if field[:1] in "0123456789."
    ]


def _shell_normal(deck: Deck, element: Element, node: int) -> Array:
    places = np.array([[deck.places[k] for k in element.nodes]])
    at = flat(len(element.nodes)).nodes[[element.nodes.index(node)]]
    return _unit(normals(places, at)[0, 0])


def _tangent(deck: Deck, element: Element, node: int) -> Array:
    places = np.array([deck.places[k] for k in element.nodes])
    slopes = np.gradient(places, axis=0, edge_order=2 if len(places) > 2 else 1)
    return _unit(slopes[element.nodes.index(node)])
