"""The .con of a transient step is not the conduction K, but K + C / dt for its first increment."""

import math

import numpy as np

from ...._types import Array, Matrix
from ...limits import FileFault
from ...unknowns import TEMPERATURE
from ..entries import hidden_multiple
from .cards import real
from .constraints import Constraints
from .deck import Deck

_PRINTED_DIGITS, _FEWEST_DIGITS = 14, 5


def conduction(
    exported: Matrix, capacity: Matrix, deck: Deck | None, nodes: Array | None
) -> tuple[Matrix, int, str]:
    """K, the digits that are left of it, and a note. `nodes` are those of the rows."""
    if not np.isfinite(exported.data).all():
        raise FileFault("its entries are not numbers: give *HEAT TRANSFER a first increment")
    rate, note = _inverse_increment(exported, capacity, deck, nodes)
    K = exported - rate * capacity
    left = (K.diagonal() / np.maximum(exported.diagonal(), 1e-300))[exported.diagonal() > 0]
    digits = _PRINTED_DIGITS + round(math.log10(max(left.min(initial=1), 1e-20)))
    if digits < _FEWEST_DIGITS:
        raise FileFault(
            f"it holds the conduction plus the capacity over the first increment, {1 / rate:.3g}, "
            "which is so short that the conduction has no digits left: export with a longer one"
        )
    return K, digits, note


def _inverse_increment(
    exported: Matrix, capacity: Matrix, deck: Deck | None, nodes: Array | None
) -> tuple[float, str]:
    step = deck and deck.export
    if step and step.has("FREQUENCY"):
        return 0.0, ""
    ones = np.ones(exported.shape[0])
    shown, uncertainty = hidden_multiple(exported, capacity, ones)
    # Time points can cut the first increment short.
    if deck and step and not any(card.has("TIMEPOINTS") for card in deck.cards):
        given = 1 / (real([*step.fields, ""][0]) or 1.0)
        if abs(shown - given) > uncertainty and nodes is not None:
            # A support adds to the sums of the rows beside it, which can be most of a thin part.
            inner = ~np.isin(nodes, _beside_supports(deck))
            shown, uncertainty = hidden_multiple(exported, capacity, ones, inner)
        # So does a film, and with one they only bound the rate from above.
        if abs(shown - given) <= uncertainty or (deck.all("FILM", "RADIATE") and shown > given):
            return given, ""
    start = "its .con holds the conduction plus the capacity over the first increment"
    if uncertainty == math.inf:
        raise FileFault(
            f"{start}, which the matrices do not show: put the deck beside the export, without "
            "TIME POINTS in that step"
        )
    if shown <= uncertainty:
        return 0.0, ""
    return shown, (
        f"{start}. {'The deck does not fit it' if step else 'No deck gives that'}, so it was taken "
        f"as {1 / shown:.6g} from the sums of the rows, which is wrong if a film or a support "
        "cools most nodes"
    )


def _beside_supports(deck: Deck) -> list[int]:
    held = (node for node, dof in Constraints(deck).supports if dof == TEMPERATURE)
    return [k for node in held for one in deck.elements_at.get(node, []) for k in one.nodes]
