"""Chooses B and C: the file's own, or those that the options ask for."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..._errors import InvalidSystemError
from ..._model.checks import Owned, port, square
from ..._model.parametric import AMBIENT
from ..._model.source import Source
from ..._types import Array, Matrix
from ..formats.calculix.mesh import CalculixMesh
from ..formats.calculix.remarks import LEFT_OUT
from ..formats.calculix.step import Step
from ..limits import FileFault
from ..names import NAME_VARIABLES
from ..options import Options
from .ports import PortReader
from .roles import Roles
from .ties import shapes_of

#: Names, each with its column as in `Columns`. A name may come twice.
_Named = list[tuple[str, Array]]
#: A row of a conduction matrix sums to this share of the largest entry by rounding.
_INSULATED = 1e-11


@dataclass(frozen=True)
class Ports:
    B: Matrix
    C: Matrix
    #: None where the file's own are taken as they are.
    names: tuple[list[str] | None, list[str] | None]
    #: Of those that no variable gave.
    sources: dict[str, str]
    #: As in Loaded.
    absent: tuple[str, ...]
    derivatives: Array
    carried: Array | float
    #: What the outputs see of the fixed temperatures that the inputs move.
    direct: Array | float
    source: Source


class PortChoice:
    def __init__(self, roles: Roles, options: Options, K: Matrix, M: Matrix, bare: bool) -> None:
        """`M` is None in a first-order model. A `bare` one gets dummies for the ports it lacks."""
        self._roles, self._options, self._M, self._bare = roles, options, M, bare
        self._sources: dict[str, str] = {}
        self._absent: list[str] = []
        self._sinks_in_loads = False
        self._held = len(roles.mesh.held) if roles.mesh else 0
        if options.chooses_inputs or options.sense:
            self._K = sp.csc_array(square("the matrix", Owned(K)))
            self._reader = PortReader.of(roles.mesh, self._K)

    def ports(self) -> Ports:
        roles, options, n = self._roles, self._options, self._roles.states
        inputs, outputs = self._inputs() if options.chooses_inputs else [], self._outputs()
        B, prescribed = _split(inputs, n) if inputs else (self._own("B"), None)
        derivatives = np.array([count for *_, count in outputs], int)
        direct: Array | float = 0.0
        carried: Array | float = 0.0
        if options.c_from_b:
            self._sources["C"], C = "the transpose of B", B.T
        elif outputs:
            C, on_held = (P.T for P in _split([own[:2] for own in outputs], n))
            direct = 0.0 if prescribed is None else on_held @ prescribed
        elif self._M is not None and roles.find("Cv") and not roles.find("C"):
            C = np.zeros(roles.port("Cv", roles.take("Cv")).shape)
        else:
            C = self._own("C")
        if outputs and options.shake:
            shaken = [name for name, _ in inputs].index(f"shake {options.shake[0]}")
            carried = np.zeros((len(C), len(inputs)))
            moves = self._reader.translations(options.shake, relative=False)
            carried[:, shaken : shaken + len(options.shake)] = C @ moves
        ties = self._reader.ties if inputs or outputs else {}
        places = [self._reader.places.get(name, np.full(3, np.nan)) for name, _ in inputs]
        where = np.array(places) if inputs else roles.places(min(B.shape[1:], default=1))
        shapes = shapes_of(ties, n) if ties else None
        source = Source(roles.mesh, shapes, None, prescribed, where, self._sinks_in_loads)
        names = [name for name, _ in inputs] or None, [name for name, *_ in outputs] or None
        return Ports(
            B, C, names, self._sources, tuple(self._absent), derivatives, carried, direct, source
        )

    def _chosen(self, role: str, kind: str, given: tuple[str, ...], *replaced: str) -> None:
        text, sources = f"{kind} {', '.join(given)}".strip(), self._sources
        sources[role] = f"{sources[role]}; {text}" if role in sources else text
        for node in filter(None, map(self._roles.find, replaced)):
            self._roles.ignore(node, f"gives way to {kind}")

    def _own(self, role: str) -> Matrix:
        roles = self._roles
        if self._bare and not roles.find(role):
            self._absent.append(role)
            return np.ones((roles.states, 1) if role == "B" else (1, roles.states))
        return roles.port(role, roles.require(role))

    def _on_rows(self, names: list[str], columns: Array) -> _Named:
        return list(zip(names, np.pad(columns, ((0, self._held), (0, 0))).T, strict=True))

    def _inputs(self) -> _Named:
        roles, options, found = self._roles, self._options, _Named()
        keeps_own = options.loads or not (options.drive or options.shake)
        replaced = ("B",) * (not keeps_own)
        if options.drive:
            self._chosen("B", "drive", options.drive, *replaced)
            # A support takes the part of a load that falls on it.
            for text in options.drive:
                columns = self._reader.read("drive", text)
                found += self._on_rows(
                    list(columns), _split(list(columns.items()), roles.states)[0]
                )
        if options.shake:
            self._chosen("B", "shake", options.shake, *replaced)
            moves = self._reader.translations(options.shake, relative=True)
            names = [f"shake {direction}" for direction in options.shake]
            found += self._on_rows(names, -(square("M", self._M, roles.states) @ moves))
        if has_own := keeps_own and bool(roles.find("B")):
            B = port("B", self._own("B"), roles.states, 0)
            names = list(roles.used["B"].variable.names) or roles.port_names(
                NAME_VARIABLES[0], len(B.T)
            )
            found += self._on_rows(names or [f"load {k + 1}" for k in range(len(B.T))], B)
        try:
            return found + self._of_step(options.loads and not has_own, options.ambient)
        except FileFault as fault:
            raise InvalidSystemError(
                f"{'loads' if options.loads else 'ambient'}: {fault}"
            ) from None

    def _of_step(self, loads: bool, ambient: bool) -> _Named:
        """The sinks' temperatures belong to the loads, unless they are inputs of their own."""
        roles, mesh, thermal = self._roles, self._roles.mesh, self._M is None
        if ambient and (not thermal or (mesh and len(mesh.directions) > 1)):
            raise FileFault("it needs a thermal model, whose unknowns are all temperatures")
        if not (loads or ambient):
            return []
        self._chosen("B", "the deck's", ("loads",) * loads + (AMBIENT,) * ambient)
        if not (isinstance(mesh, CalculixMesh) and (loads or mesh.described)):
            if loads:
                raise FileFault(
                    "the export has no load vector, and is not CalculiX's with its deck"
                )
            return self._ambient(
                {0.0: np.r_[self._K @ np.ones(roles.states), np.zeros(self._held)]}
            )
        step = Step(mesh, not thermal)
        sinks, found = step.sinks(self._K) if thermal else {}, []
        if loads:
            self._sinks_in_loads = not ambient and any(sinks)
            column = step.loads() + sum(k * own for k, own in sinks.items() if not ambient)
            if not column.any():
                why = "".join(f"; {note.partition(': the outputs')[0]}" for note in step.notes[:1])
                raise FileFault(f"the deck's step has none that can be an input{why}")
            found.append(("loads", column))
        roles.notes[:] = [note for note in roles.notes if LEFT_OUT not in note] + step.notes
        return found + (self._ambient(sinks) if ambient else [])

    def _ambient(self, sinks: dict[float, Array]) -> _Named:
        columns = list(sinks.values())
        if (
            not abs(np.sum(columns, axis=0)[: self._roles.states]).max()
            > _INSULATED * abs(self._K).max()
        ):
            raise FileFault("the model has no film and no fixed node, so no heat leaves it")
        if len(sinks) == 1:
            return [(AMBIENT, columns[0])]
        self._sinks_in_loads = True
        self._roles.notes.append(
            "the sinks and fixed nodes differ in temperature, so each temperature is an input"
        )
        return [(f"{AMBIENT} {value:g}", column) for value, column in sinks.items()]

    def _outputs(self) -> list[tuple[str, Array, int]]:
        """With how often each is differentiated."""
        options, found = self._options, []
        if options.sense:
            self._chosen("C", "sense", options.sense, "C", "Cv")
        for text, (place, count) in zip(options.sense, options.sensed, strict=True):
            columns = self._reader.read("sense", place).items()
            found += [(name + text[len(place) :], column, count) for name, column in columns]
        return found


def _split(columns: _Named, rows: int) -> tuple[Array, Array]:
    """For the rows, and for the unknowns that are held."""
    both = np.column_stack([column for _, column in columns])
    return both[:rows], both[rows:]
