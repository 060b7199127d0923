"""Rigid bodies and couplings. CalculiX gives them nodes of their own where the deck names none."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, pairwise

import numpy as np

from ...._types import Array
from .cards import Card, integer
from .deck import Deck
from .regions import Regions


@dataclass(frozen=True)
class RigidBody:
    """In these directions, its nodes follow the displacement of one node and the rotation that
    another stands for."""

    centre: int
    spin: int
    place: Array
    nodes: set[int]
    directions: set[int]


def couplings(deck: Deck, kind: str) -> Iterator[tuple[Card, Card]]:
    """Each with the card of its kind."""
    for card, following in pairwise(deck.cards):
        if card.keyword == "COUPLING" and following.keyword == kind and "REFNODE" in card.options:
            yield card, following


def rigid_bodies(deck: Deck, regions: Regions) -> Iterator[RigidBody]:
    """New nodes are numbered in the order of these cards, unless a pre-tension adds its own."""
    fresh = count(max(deck.places, default=0) + 1)
    for card, kinematic in couplings(deck, "KINEMATIC"):
        centre, spin = integer(card.options["REFNODE"]), next(fresh)
        nodes = set(regions.nodes(card.options.get("SURFACE", "")))
        if "ORIENTATION" in card.options:  # with a copy of each node
            fresh = count(spin + 1 + len(nodes))
            continue
        spans = (range(integer(line[0]), integer(line[:2][-1]) + 1) for line in kinematic.lines)
        yield RigidBody(centre, spin, deck.places[centre], nodes, set().union(*spans))
    for card in deck.all("RIGIDBODY"):
        given = card.options
        if deck.all("PRE-TENSIONSECTION") and not {"REFNODE", "ROTNODE"} <= given.keys():
            continue
        centre, spin = (
            integer(given[k]) if k in given else next(fresh) for k in ("REFNODE", "ROTNODE")
        )
        members = set(deck.elements_in(given.get("ELSET", "")))
        nodes = (
            {k for own in deck.elements() if own.number in members for k in own.nodes}
            if members
            else set(deck.nodes_in(given.get("NSET", "")))
        )
        yield RigidBody(
            centre, spin, deck.places.get(centre, np.zeros(3)), nodes - {centre, spin}, {1, 2, 3}
        )
