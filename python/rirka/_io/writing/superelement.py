"""A superelement for CalculiX's *MATRIX ASSEMBLE, and as Nastran's DMIG cards."""

import logging
import math
import zlib
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np

from ..._errors import InvalidSystemError
from ..._model.checks import printable, to_dense, whole_number
from ..._model.interface import PortName
from ..._model.parametric import ParametricSystem
from ..._model.system import System
from ..._types import Array
from .identifiers import identifier

_log = logging.getLogger("rirka")
PART_SUFFIXES = (".inp", ".pch")
_MOST_CALCULIX_NODES = 255
#: CalculiX reads the name as the type of an element, and crashes on one with digits.
_LETTERS = "GHJKLMNOPQTVWXYZ"
#: Each name gets one of so many ranges of node numbers, of this length and from this number on.
_RANGES, _RANGE, _FIRST_FREE = 900, 1000, 100_001
_LONGEST_FILE_NAME, _HIGHEST_NODE = 40, 99_000_000


class _Nodes:
    """For each port a node and a direction. One at a node of the user's deck keeps its number."""

    def __init__(self, system: System, first: int, directions: int) -> None:
        """With three `directions`, a node of its own stands for the rotations at a place."""
        self._fresh, self.unknowns = count(first), list[tuple[int, int]]()
        #: The name and the place of each node.
        self.known: dict[int, tuple[str, Array]] = {}
        places, numbers = system._source.places, dict[tuple[str, int, str, int], int]()
        for k, name in enumerate(system._port_names[0]):
            port = PortName.of(name)
            port = port if 1 <= port.direction <= 6 else PortName(name, 0, 1, "")
            turning, dof = divmod(port.direction - 1, directions)
            key = port.place, port.node, port.kind, turning
            if key not in numbers or (numbers[key], dof + 1) in self.unknowns:
                numbers[key] = port.node if port.node and not turning else next(self._fresh)
            place = np.zeros(3) if places is None else np.nan_to_num(places[k])
            self.known[numbers[key]] = port.place + " rotation" * turning, place
            self.unknowns.append((numbers[key], dof + 1))
        if first <= max((port[1] for port in numbers), default=0):
            raise InvalidSystemError(
                f"the interface has nodes from {first} on: give a higher first node"
            )

    def more(self, number: int) -> list[int]:
        return [next(self._fresh) for _ in range(number)]


def _first_node(path: Path, given: int | None) -> int:
    if given is not None:
        return whole_number("first_node", given, 1, _HIGHEST_NODE)
    return _FIRST_FREE + _RANGE * (zlib.crc32(path.stem.encode(errors="replace")) % _RANGES)


def calculix_files(path: Path) -> list[Path]:
    """The fragment, the stiffness and the mass. CalculiX turns the last two names into capitals."""
    stem = identifier(path.stem)[:_LONGEST_FILE_NAME].upper()
    return [path, *(path.with_name(f"{stem}_{role}.MTX") for role in "KM")]


def most_order(path: Path, system: System, order: int) -> int | None:
    """That the format can hold with this interface. It refuses a higher `order`."""
    if path.suffix.lower() != ".inp":
        return None
    interface = len(_Nodes(system, _HIGHEST_NODE, 3).known)
    most = 2 * (system.inputs + 3 * (_MOST_CALCULIX_NODES - interface))
    if max(order, 2 * system.inputs) > most:
        raise InvalidSystemError(
            f"{path}: CalculiX takes at most {_MOST_CALCULIX_NODES} nodes of three unknowns "
            f"each, and the interface alone has {interface}. Use :rigid or :mean for it, or a "
            "lower order"
        )
    return most


def part_texts(
    path: Path, model: System | ParametricSystem, first_node: int | None
) -> dict[Path, str]:
    parts = model._structure if isinstance(model, System) else None
    if not (
        isinstance(model, System) and parts and np.array_equal(parts.B, np.eye(*parts.B.shape))
    ):
        raise InvalidSystemError(
            f"{path}: that format is for a superelement, whose first unknowns are its interface: "
            "make one with superelement, or write .mat, .npz, .mtx or .zip"
        )
    most_order(path, model, model.order)
    square = {role: to_dense(P) for role, P in parts.square.items()}
    write = _for_calculix if path.suffix.lower() == ".inp" else _for_nastran
    return write(path, model, square, _first_node(path, first_node))


def _for_calculix(
    path: Path, system: System, square: dict[str, Array], first: int
) -> dict[Path, str]:
    if square["damping"].any():
        _log.warning("*MATRIX ASSEMBLE takes no damping: give it to the assembly")
    nodes, files, name = _Nodes(system, first, 3), calculix_files(path), identifier(path.stem)[:30]
    interior = len(square["K"]) - system.inputs
    inner = nodes.more(math.ceil(interior / 3))
    spare = [(node, dof) for node in inner for dof in (1, 2, 3)]
    unknowns = nodes.unknowns + spare[:interior]
    unused = sorted(
        {(node, dof) for node in (*nodes.known, *inner) for dof in (1, 2, 3)} - {*unknowns}
    )
    lines = [f"** A superelement of {len(unknowns)} unknowns. Its ports, nodes and directions:"]
    each = zip(system._port_names[0], nodes.unknowns, strict=True)
    lines += [f"**   {printable(port)[:100]}: {node}, {dof}" for port, (node, dof) in each]
    places = {k: place for k, (_, place) in nodes.known.items()} | dict.fromkeys(inner, np.zeros(3))
    lines += ["*NODE", *(f"{k}, " + ", ".join(f"{x:.12g}" for x in at) for k, at in places.items())]
    for node, (place, _) in nodes.known.items():
        lines += [f"*NSET, NSET={name}_{identifier(f'x{place}')[1:41]}", str(node)]
    options = f"STIFFNESSFILE={files[1].name}, MASSFILE={files[2].name}"
    label = "".join(_LETTERS[int(digit, 16)] for digit in f"{zlib.crc32(name.encode()):08x}"[:4])
    lines.append(f"*MATRIX ASSEMBLE, NAME={label}, {options}")
    lines += [
        "** CalculiX asks for some density.",
        f"*MATERIAL, NAME={name}_unused",
        "*DENSITY",
        "1.",
    ]
    # Those of the user's own nodes may belong to other elements.
    lines += ["*BOUNDARY", *(f"{k}, {dof}" for k, dof in unused if k >= first)]
    texts = (_entries(unknowns + unused, np.pad(square[role], (0, len(unused)))) for role in "KM")
    return dict(zip(files, ["\n".join([*lines, ""]), *texts], strict=True))


def _entries(unknowns: list[tuple[int, int]], matrix: Array) -> str:
    """With the zeros too, because the mass may have no entry that the stiffness lacks."""
    order = sorted(range(len(unknowns)), key=unknowns.__getitem__)
    pairs = ((i, j) for k, j in enumerate(order) for i in order[: k + 1])
    return "".join(
        "{},{},{},{},{:.16e}\n".format(*unknowns[i], *unknowns[j], matrix[i, j]) for i, j in pairs
    )


def _for_nastran(
    path: Path, system: System, square: dict[str, Array], first: int
) -> dict[Path, str]:
    nodes = _Nodes(system, first, 6)
    inner = nodes.more(len(square["K"]) - system.inputs)
    unknowns = nodes.unknowns + [(node, 0) for node in inner]
    lines = ["$ A superelement, for K2GG = KAAX, M2GG = MAAX, and if it is damped B2GG = BAAX."]
    for node, (name, place) in nodes.known.items():
        lines += [f"$ {printable(name)[:70]}", *_card("GRID", node, "", *map(_large, place))]
    lines += [line for node in inner for line in _card("SPOINT", node)]
    for role, name in (("K", "KAAX"), ("M", "MAAX"), ("damping", "BAAX")):
        lines += _dmig(name, unknowns, square[role]) if square[role].any() else ()
    return {path: "\n".join([*lines, ""])}


def _dmig(name: str, unknowns: list[tuple[int, int]], matrix: Array) -> Iterator[str]:
    """In double precision, and only one triangle if it is symmetric."""
    symmetric = np.array_equal(matrix, matrix.T)
    yield from _card("DMIG", name, 0, 6 if symmetric else 1, 2, 0)
    for j, column in enumerate(unknowns):
        rows = (i for i in range(j * symmetric, len(matrix)) if i == j or matrix[i, j])
        yield from _card(
            "DMIG",
            name,
            *column,
            "",
            *(field for i in rows for field in (*unknowns[i], _large(matrix[i, j]), "")),
        )


def _large(value: float) -> str:
    """With all the digits that fit into a large field."""
    texts = (
        np.format_float_scientific(value, digits, unique=False, exp_digits=1)
        for digits in range(12, 7, -1)
    )
    return next(text for text in texts if len(text) <= 16).replace("e", "D")


def _card(keyword: str, *fields: object) -> list[str]:
    rows = [
        "".join(f"{field:>16}" for field in fields[k : k + 4]) for k in range(0, len(fields), 4)
    ]
    return [f"{'*' if k else keyword + '*':<8}{row}".rstrip() for k, row in enumerate(rows)]
