"""The text of a deck, split as CalculiX splits it: blanks and case mean nothing, and a keyword, a
whole number and a real one are each known by their first characters."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

from ...limits import FileFault, check_bytes

_KEYWORD = re.compile(r"(?m)^[ \t]*\*(?![ \t]*\*)(.*)\n?")
_COMMENT = re.compile(r"(?m)^[ \t]*\*[ \t]*\*.*\n?")
_INCLUDE = re.compile(r"(?im)^[ \t]*\*" + r"[ \t]*".join(" INCLUDE").lstrip() + "(.*)$")
_BLANKS = str.maketrans("", "", " \t")
_MOST_INCLUDES, _DEEPEST_INCLUDE = 10_000, 16
#: Fortran needs no letter before the sign of an exponent.
_REAL = re.compile(r"([-+]?\d*\.?\d*)(?:[EDQ]([-+]?\d*)|([-+]\d+))?")
#: Those that are read here, and longer ones that start alike.
_KEYWORDS = sorted(
    """BEAMGENERALSECTION BEAMSECTION BOUNDARY BOUNDARYF CFLUX CLOAD CONDUCTIVITY CONTACTDAMPING
    CONTACTPAIR COUPLING CREEP DAMPING DEFORMATIONPLASTICITY DENSITY DFLUX DLOAD DSLOAD ELASTIC
    ELEMENT ELEMENTOUTPUT ELSET ENDSTEP EQUATION EQUATIONF EXPANSION FILM HYPERELASTIC HYPERFOAM
    INITIALCONDITIONS MPC NODALTHICKNESS NODE NODEFILE NODEOUTPUT NODEPRINT NORMAL NSET PLASTIC
    PRE-TENSIONSECTION RADIATE RESTART RIGIDBODY SHELLSECTION SOLIDSECTION SPECIFICHEAT
    SPRING STEP TEMPERATURE TRANSFORM TRANSFORMF USERMATERIAL""".split(),  # noqa: SIM905
    key=len,
    reverse=True,
)


@dataclass(frozen=True)
class Card:
    """In capitals and without blanks."""

    keyword: str
    options: dict[str, str]
    body: str

    @cached_property
    def lines(self) -> list[list[str]]:
        rows = (line.rstrip(",") for line in self.body.translate(_BLANKS).upper().split("\n"))
        return [row.split(",") for row in rows if row]

    @property
    def fields(self) -> list[str]:
        return [field for line in self.lines for field in line]

    def has(self, option: str) -> bool:
        """An option with its value, as in ``OP=NEW``, or just the start of one."""
        return any(f"{name}={value}".startswith(option) for name, value in self.options.items())


def cards_of(text: str) -> Iterator[Card]:
    parts = _KEYWORD.split(_COMMENT.sub("", text))
    for head, body in zip(parts[1::2], parts[2::2], strict=True):
        word, *options = head.translate(_BLANKS).upper().split(",")
        keyword = next((known for known in _KEYWORDS if word.startswith(known)), word)
        yield Card(keyword, dict(option.partition("=")[::2] for option in options), body)


def is_integer(field: str) -> bool:
    """And so not the name of a set."""
    return field[:10].removeprefix("+").isdecimal()


def integer(field: str) -> int:
    try:
        return int(field[:10] or 0)
    except ValueError:
        raise FileFault(f"the deck has {field[:20]!r} in place of a whole number") from None


def real(field: str) -> float:
    try:
        return float(field[:20])
    except ValueError:
        if not (match := _REAL.fullmatch(field[:20])):
            raise FileFault(f"the deck has {field[:20]!r} in place of a number") from None
    digits, exponent = match[1].strip("+-."), (match[2] or match[3] or "").rstrip("+-")
    return float(f"{match[1]}e{exponent or 0}") if digits else 0.0


def with_includes(text: str, read: Callable[[list[str]], str]) -> str:
    """Each *INCLUDE line gives way to its file. `read` gets the ways to spell its name, which is
    relative to the main deck."""
    sizes: list[int] = []

    def expanded(part: str, depth: int) -> str:
        sizes.append(len(part))
        check_bytes(sum(sizes), "with its includes, the deck")
        if depth > _DEEPEST_INCLUDE or len(sizes) > _MOST_INCLUDES:
            raise FileFault("its *INCLUDE lines go round in a circle")
        return _INCLUDE.sub(lambda match: expanded(read(_spellings(match[1])), depth + 1), part)

    return expanded(text, 0)


def _spellings(options: str) -> list[str]:
    """The name follows the first equals sign, whatever stands before that. CalculiX drops its
    blanks, and keeps its case only after INPUT or FILE."""
    option, _, given = (part.strip() for part in options.partition("="))
    name = given.split('"')[1] if given.startswith('"') else given
    keeps_case = option.translate(_BLANKS).upper().endswith(("INPUT", "FILE", "FILENAME"))
    own = name.translate(_BLANKS)
    return list(dict.fromkeys([own if keeps_case else own.upper(), name]))
