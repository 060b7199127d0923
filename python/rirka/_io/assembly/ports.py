"""Ports by their names: at a node, a set or a row, over a region, or between two of those."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._errors import InvalidSystemError
from ..._model.interface import direction_of
from ..._types import Array, Matrix
from ..formats.calculix.mesh import CalculixMesh
from ..formats.calculix.regions import Regions
from ..limits import FileFault
from ..unknowns import WHOLE_NODE, Loads, Mesh, Spread, label, listed_names
from .ties import Tie, tie_of

KINDS = ("area", "volume", "pressure", "rigid", "mean", "nodes")
_SOME_ENTRIES = 100_000
#: A diagonal entry this far above the median is a penalty.
_PENALTY = 1e9
_SUPPLIERS = "CalculiX's .dof or ANSYS's .mapping beside the matrices would supply them"

#: For each name a column: an entry for each row, and then for each unknown that is held.
Columns = dict[str, Array]


@dataclass
class PortReader:
    mesh: Mesh | None
    #: A mask of the rows that a unit row or a penalty fixes.
    fixed: Array
    #: The sets that have been made rigid.
    ties: dict[str, Tie] = field(default_factory=dict)
    #: Of the ports that are the motion of one point.
    places: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, mesh: Mesh | None, K: Matrix) -> "PortReader":
        diagonal, sizes = abs(K.diagonal()), abs(K)
        usual = np.median(sizes.data[:: 1 + K.nnz // _SOME_ENTRIES]) if K.nnz else 0
        others = sizes @ np.ones(len(diagonal)) - diagonal
        unit = (diagonal == 1) & (others == 0) & (K.nnz > 2 * len(diagonal))
        penalty = diagonal > _PENALTY * np.maximum(others, max(np.median(diagonal), usual))
        return cls(mesh, unit | penalty)

    def read(self, option: str, text: str) -> Columns:
        try:
            columns = self._one_or_pair(text)
        except FileFault as fault:
            raise InvalidSystemError(f"{option} {text}: {fault}") from None
        for name, column in columns.items():
            column[: len(self.fixed)][self.fixed] = 0
            if not column[: len(self.fixed)].any():
                raise InvalidSystemError(
                    f"{option} {name} is constrained, so it cannot move: choose a free one"
                )
        return columns

    def translations(self, directions: Sequence[str], relative: bool) -> Array:
        """A column for each: the unknowns when the model moves, as in `Mesh.translation`."""
        if (mesh := self.mesh) is None:
            raise InvalidSystemError(
                f"shake needs the direction of each row, and the file has none. {_SUPPLIERS}"
            )
        columns = []
        for name in directions:
            dof = direction_of(name)
            if dof is None or dof not in (1, 2, 3) or dof not in mesh.directions:
                offered = ", ".join(str(own) for own in mesh.directions if 1 <= own <= 3)
                raise InvalidSystemError(
                    f"shake {name}: expected a direction in which the model moves "
                    f"({offered or 'none'})"
                )
            try:
                columns.append(mesh.translation(dof, relative) * ~self.fixed)
            except FileFault as fault:
                raise InvalidSystemError(f"shake {name}: {fault}") from None
        return np.column_stack(columns)

    def _one_or_pair(self, text: str) -> Columns:
        """The name of a set may hold a hyphen too."""
        try:
            return self._one(text)
        except FileFault as whole:
            fault = whole
        for hyphen in re.finditer("(?<=.)-(?=.)", text):
            try:
                first, second = self._one(text[: hyphen.start()]), self._one(text[hyphen.end() :])
            except FileFault as part:
                fault = part
                continue
            if len(first) != len(second):
                raise FileFault(f"its ends have {len(first)} and {len(second)} ports")
            pairs = zip(first.items(), second.items(), strict=True)
            found = {f"{a}-{b}": plus - minus for (a, plus), (b, minus) in pairs}
            if any(map(np.array_equal, first.values(), second.values())):
                raise FileFault("its two ends are the same, or both constrained")
            return found
        raise fault

    def _one(self, text: str) -> Columns:
        where, _, kind = text.partition(":")
        if (kind := kind.lower()) not in ("", *KINDS):
            raise FileFault(
                f"after the colon, expected one of {', '.join(KINDS)}; an output may also end in "
                ":velocity or :acceleration"
            )
        if not (mesh := self.mesh):
            return {text: self._at_row(where, kind)}
        place, dot, suffix = where.rpartition(".")
        dof = direction_of(suffix) if dot else None
        place = where if dof is None else place
        if kind == "nodes":
            return self._each_unknown(mesh, place, dof)
        if kind in ("rigid", "mean"):
            return self._six(mesh, place, dof, kind)
        if kind == "pressure":
            if dof or 1 not in mesh.directions:
                raise FileFault(
                    "a pressure acts on a structure, and has no direction but the normal"
                )
            area = _regions(mesh).area(place.upper())
            return {text: mesh.column(area.forces(area.vectors))}
        if kind:
            regions = _regions(mesh)
            spread = (regions.area if kind == "area" else regions.volume)(place.upper())
            nodes, layers, weights = spread.nodes, spread.layers, spread.weights
        else:
            nodes = np.array(_nodes(mesh, place))
            layers, weights = np.full(len(nodes), WHOLE_NODE), np.ones(len(nodes))
            self._locate(mesh, text, nodes[0] if len(nodes) == 1 else 0)
        dofs = np.full(len(nodes), mesh.only_direction(nodes[0]) if dof is None else dof)
        return {text: mesh.column(Loads(nodes, dofs, layers, weights / weights.sum()))}

    def _at_row(self, where: str, kind: str) -> Array:
        if kind:
            raise FileFault(f":{kind} needs a mesh, and the file has only rows")
        if not (where.isdecimal() and 1 <= int(where) <= len(self.fixed)):
            raise FileFault(
                f"the file has no node numbers, so give a row from 1 to {len(self.fixed)}. "
                + _SUPPLIERS
            )
        return np.where(np.arange(1, len(self.fixed) + 1) == int(where), 1.0, 0.0)

    def _six(self, mesh: Mesh, place: str, dof: int | None, kind: str) -> Columns:
        """On a set that is rigid, the motion that fits it best is its own."""
        if 1 not in mesh.directions or (dof or 1) > 6:
            raise FileFault(f":{kind} gives the directions 1 to 6 of a structure")
        points: Spread = _regions(mesh).points(place.upper())
        if kind == "rigid":
            self.ties[place.upper()] = tie_of(mesh, points)
        fits = points.rigid_fit(points.centre)
        found = {
            f"{place}.{k}:{kind}": mesh.column(fits[k - 1]) for k in ([dof] if dof else range(1, 7))
        }
        self.places |= dict.fromkeys(found, points.centre)
        return found

    def _each_unknown(self, mesh: Mesh, place: str, dof: int | None) -> Columns:
        found = {}
        for node in _nodes(mesh, place):
            own = place if place == str(node) else f"{place}[{node}]"
            for direction, weights in mesh.unknowns_at(node).items():
                if dof is None or direction.partition("/")[0] == str(dof):
                    column = found[f"{own}.{direction}"] = np.zeros(len(mesh.keys) + len(mesh.held))
                    column[list(weights)] = list(weights.values())
                    self._locate(mesh, f"{own}.{direction}", node * direction.isdecimal())
        if not found:
            raise FileFault("it has no unknowns: they are constrained, or tied to others")
        return found

    def _locate(self, mesh: Mesh, name: str, node: int) -> None:
        if isinstance(mesh, CalculixMesh) and mesh.described and node in mesh.described.places:
            self.places[name] = mesh.described.places[node]


def _regions(mesh: Mesh) -> Regions:
    if not isinstance(mesh, CalculixMesh):
        raise FileFault(
            "that needs a mesh, which is read only from a CalculiX deck. Give single nodes, or the "
            "program's own load vectors"
        )
    return mesh.regions


def _nodes(mesh: Mesh, place: str) -> list[int]:
    if re.fullmatch(r"-?\d{1,15}", place):
        return [int(place)]
    if nodes := mesh.sets.get(place.upper()):
        return nodes
    names = listed_names([name for name, members in mesh.sets.items() if members])
    sets = f"one of the sets {names}" if names else "a set of a CalculiX deck beside it"
    raise FileFault(f"expected NODE.DOF, such as {label(mesh.keys[-1])}; NODE may be {sets}")
