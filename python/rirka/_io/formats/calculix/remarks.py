"""A note for everything in a deck that changes the answer, and that the matrices do not hold."""

from collections.abc import Callable, Iterable

from .cards import Card, real
from .constraints import in_force
from .deck import Deck

_NONLINEAR = (
    *("CONTACTPAIR", "CREEP", "DEFORMATIONPLASTICITY", "HYPERELASTIC", "HYPERFOAM", "PLASTIC"),
    "USERMATERIAL",
)
_SPELLED = {
    "CONTACTPAIR": "CONTACT PAIR",
    "DEFORMATIONPLASTICITY": "DEFORMATION PLASTICITY",
    "SPECIFICHEAT": "SPECIFIC HEAT",
    "USERMATERIAL": "USER MATERIAL",
}


def remarks_on(deck: Deck, structure: bool) -> list[str]:
    found = _of_structure(deck) if structure else _of_conduction(deck)
    return [text.format(_listed(names)) for text, names in found.items() if names]


def _of_structure(deck: Deck) -> dict[str, list[str]]:
    moved = _any_value(in_force(deck, "BOUNDARY"), 3, lambda line: line[1] not in ("0", "11"))
    initial = [
        card
        for card in deck.all("INITIALCONDITIONS")
        if card.has("TYPE=VEL") or card.has("TYPE=DIS")
    ]
    heated = ["*TEMPERATURE"] * bool(deck.all("TEMPERATURE") and deck.all("EXPANSION"))
    frozen = _present(deck, _NONLINEAR)
    frozen += ["gap elements"] * deck.has_elements("GAP")
    frozen += ["nonlinear *SPRING"] * any(card.has("NONLINEAR") for card in deck.all("SPRING"))
    return {
        "the deck has {}, which CalculiX does not export: they are left out": (
            ["dashpots"] * deck.has_elements("DASHPOT")
        ),
        "the deck's {} is not exported: give the damping with --rayleigh": (
            _present(deck, ["DAMPING"]) + ["*CONTACT DAMPING"] * bool(deck.all("CONTACTDAMPING"))
        ),
        "left out are the deck's {}: the outputs are what the inputs add to their effect": (
            _loads(deck, "CLOAD", "DLOAD", "DSLOAD")
            + heated
            + ["prescribed displacements"] * moved
            + ["initial motion"] * _any_value(initial, 2)
        ),
        "the deck is nonlinear in its {}: the model holds for small motions around the state of "
        "the export": frozen,
        "temperature changes the deck's {}: the model has the values at the export's "
        "temperatures": _varying(deck, "ELASTIC", "DENSITY"),
    }


def _of_conduction(deck: Deck) -> dict[str, list[str]]:
    films = in_force(deck, "FILM")
    initial = [card for card in deck.all("INITIALCONDITIONS") if card.has("TYPE=TEMP")]
    held = _any_value(in_force(deck, "BOUNDARY"), 3, lambda line: line[1] in ("0", "11"))
    temperatures = {
        "sink temperatures": _any_value(films + in_force(deck, "RADIATE"), 2),
        "fixed temperatures": held,
        "initial temperatures": _any_value(initial, 1),
    }
    labels = (line[1] for card in films for line in card.lines if line[1:])
    varying = any(card.has("FILMAMPLITUDE") for card in films) or any(
        "NU" in text for text in labels
    )
    return {
        "left out are the deck's {}: the outputs are the rise that the inputs add to that": (
            _loads(deck, "CFLUX", "DFLUX") + [name for name, given in temperatures.items() if given]
        ),
        "the deck is nonlinear in its {}: the model has the coefficients of the initial "
        "temperatures, and holds for small rises": (
            ["*RADIATE"] * bool(in_force(deck, "RADIATE"))
            + _present(deck, ["CONTACTPAIR", "USERMATERIAL"])
            + _varying(deck, "CONDUCTIVITY", "SPECIFICHEAT", "DENSITY")
        ),
        "the deck's {} varies: the model has its value in the first increment": ["*FILM"] * varying,
        "the deck has a {}: the temperatures of its fluid are taken as fixed": (
            ["flow network"] * any(card.options.get("TYPE") == "D" for card in deck.all("ELEMENT"))
        ),
    }


def _present(deck: Deck, keywords: Iterable[str]) -> list[str]:
    return [f"*{_SPELLED.get(keyword, keyword)}" for keyword in keywords if deck.all(keyword)]


def _loads(deck: Deck, *keywords: str) -> list[str]:
    return _present(deck, (word for word in keywords if _any_value(in_force(deck, word), 2)))


def _varying(deck: Deck, *keywords: str) -> list[str]:
    """A table has a line for each temperature. An anisotropic elasticity needs several for one."""

    def is_table(card: Card) -> bool:
        kind = card.options.get("TYPE", "ISO") if card.keyword == "ELASTIC" else "ISO"
        return len(card.lines) > (1 if kind.startswith("ISO") else 3 if "ANISO" in kind else 2)

    return _present(deck, (word for word in keywords if any(map(is_table, deck.all(word)))))


def _any_value(
    cards: list[Card], column: int, counts: Callable[[list[str]], bool] = lambda _: True
) -> bool:
    """Whether a line has another number than zero in this column."""
    lines = (line for card in cards for line in card.lines if line[column:] and counts(line))
    return any(real(line[column]) for line in lines)


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
