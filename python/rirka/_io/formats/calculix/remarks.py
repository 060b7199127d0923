"""A note for everything in a deck that changes the answer, and that the matrices do not hold."""

from collections.abc import Callable, Iterable

from .cards import Card, real
from .constraints import in_force
from .deck import Deck

#: For a structure, and for heat.
LOADS = {True: ("CLOAD", "DLOAD", "DSLOAD"), False: ("CFLUX", "DFLUX")}
LEFT_OUT = "left out are the deck's"
SINKS = "sink temperatures", "fixed temperatures"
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


def left_out(deck: Deck, structure: bool) -> list[str]:
    """All that acts on the model in the deck."""
    boundary, conditions = in_force(deck, "BOUNDARY"), deck.all("INITIALCONDITIONS")

    def initial(column: int, *kinds: str) -> bool:
        return _any_value([own for own in conditions if any(map(own.has, kinds))], column)

    found = (
        {
            "*TEMPERATURE": bool(deck.all("TEMPERATURE") and deck.all("EXPANSION")),
            "prescribed displacements": _any_value(
                boundary, 3, lambda line: line[1] not in ("0", "11")
            ),
            "initial motion": initial(2, "TYPE=VEL", "TYPE=DIS"),
            "initial stresses": initial(2, "TYPE=STRESS", "TYPE=PLASTIC"),
        }
        if structure
        else {
            SINKS[0]: _any_value(in_force(deck, "FILM") + in_force(deck, "RADIATE"), 2),
            SINKS[1]: _any_value(boundary, 3, lambda line: line[1] in ("0", "11")),
            "initial temperatures": initial(1, "TYPE=TEMP"),
        }
    )
    return _loads(deck, *LOADS[structure]) + [name for name, given in found.items() if given]


def on_left_out(names: list[str], structure: bool) -> list[str]:
    effect = (
        "what the inputs add to their effect"
        if structure
        else "the rise that the inputs add to that"
    )
    return [f"{LEFT_OUT} {_listed(names)}: the outputs are {effect}"] if names else []


def _of_structure(deck: Deck) -> dict[str, list[str]]:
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
        "the deck is nonlinear in its {}: the model holds for small motions around the state of "
        "the export": frozen,
        "temperature changes the deck's {}: the model has the values at the export's "
        "temperatures": _varying(deck, "ELASTIC", "DENSITY"),
    }


def _of_conduction(deck: Deck) -> dict[str, list[str]]:
    films = in_force(deck, "FILM")
    labels = (line[1] for card in films for line in card.lines if line[1:])
    varying = any(card.has("FILMAMPLITUDE") for card in films) or any(
        "NU" in text for text in labels
    )
    return {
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
