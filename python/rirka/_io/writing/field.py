"""A field over time on the mesh of a CalculiX deck, as XDMF with its numbers in an HDF5 file."""

import logging
import re
from collections import defaultdict
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import ElementTree

import numpy as np

from ..._errors import InvalidSystemError, optional_module
from ..._model.system import System
from ..._types import Array
from ..formats.calculix.deck import Deck
from ..formats.calculix.mesh import CalculixMesh
from ..limits import FileFault
from ..unknowns import TEMPERATURE, WHOLE_NODE
from .write import check_writable, replace_files

_log = logging.getLogger("rirka")
#: By the start of the type and the number of nodes. meshio cannot read a quadratic wedge back.
_CELLS = {
    "C3D": {
        4: "tetra",
        10: "tetra10",
        6: "wedge",
        15: "wedge",
        8: "hexahedron",
        20: "hexahedron20",
    },
    r"S\d|M3D|CP[ES]|CAX": {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8"},
    r"B\d|T\dD": {2: "line", 3: "line3"},
}
_INSTALL = "pip install meshio h5py"


class FieldFile:
    def __init__(self, path: Path, system: System) -> None:
        """Refuses now what cannot be written."""
        # XDMF puts a colon after the name of the second file.
        if path.suffix.lower() != ".xdmf" or ":" in path.name:
            raise InvalidSystemError(f"{path}: a field's name must end in .xdmf, and have no colon")
        self.files = [path, path.with_suffix(".h5")]
        self._source, mesh = system._source, system._source.mesh
        try:
            if not isinstance(mesh, CalculixMesh):
                raise FileFault("that needs a mesh, which is read only from a CalculiX deck")
            self._mesh, self._deck = mesh, mesh.deck
        except FileFault as fault:
            raise InvalidSystemError(f"{path}: {fault}. Result.field gives the numbers") from None
        self._meshio, self._h5py = (
            optional_module(name, "writing a field", _INSTALL) for name in ("meshio", "h5py")
        )
        for file in self.files:
            check_writable(file)

    def write(self, times: Array, factors: Array, shapes: Array) -> None:
        """At each time, the rows are the sum of the shapes by a row of factors: the inputs last."""
        nodes, cells, between = _cells(self._deck)
        places = np.array([self._deck.places[k] for k in nodes.tolist()])
        shapes = self._at_nodes(nodes, shapes)
        places, shapes = (np.concatenate([P, P[between].mean(axis=1)]) for P in (places, shapes))
        name = "temperature" if shapes.ndim == 2 else "displacement"
        # meshio would put the second file into the working folder, and replace both too early.
        writer = self._meshio.xdmf.TimeSeriesWriter(self.files[0])
        writer.h5_filename = self.files[1].name

        def numbers(file: IO[bytes]) -> None:
            with self._h5py.File(file, "w") as writer.h5_file:
                writer.write_points_cells(places, cells)
                for time, own in zip(times, factors, strict=True):
                    writer.write_data(time, point_data={name: (shapes @ own).astype(np.float32)})

        def index(file: IO[bytes]) -> None:
            ElementTree(writer.xdmf_file).write(file, "utf-8", xml_declaration=True)

        replace_files({self.files[1]: numbers, self.files[0]: index})

    def _at_nodes(self, nodes: Array, shapes: Array) -> Array:
        mesh, prescribed, unknown = self._mesh, self._source.prescribed, set[int]()
        held = np.zeros((len(mesh.held), shapes.shape[1]))
        if prescribed is not None:
            held[:, -prescribed.shape[1] :] = prescribed
        dofs = [TEMPERATURE] if TEMPERATURE in mesh.directions else [1, 2, 3]
        each = np.repeat(nodes, len(dofs))
        matrix = mesh.matrix(
            each, np.tile(dofs, len(nodes)), np.full(len(each), WHOLE_NODE), unknown
        )
        values = matrix @ np.vstack([shapes, held])
        values[list(unknown)] = np.nan
        if lost := set(each[list(unknown)].tolist()):
            _log.warning(
                "the export does not show how %d nodes move, such as %d, so they are NaN in the "
                "field: a tie or a constraint has removed their rows",
                len(lost),
                min(lost),
            )
        return np.asarray(values if len(dofs) == 1 else values.reshape(len(nodes), 3, -1))


def _cells(deck: Deck) -> tuple[Array, list[tuple[str, Array]], Array]:
    """The nodes by their numbers, the cells, and the ends of further points. Those make straight
    lines quadratic, because meshio fails on the others beside other cells."""
    found = defaultdict(list)
    for element in deck.elements():
        kinds: Any = next(
            (own for start, own in _CELLS.items() if re.match(start, element.type)), {}
        )
        if kind := kinds.get(len(element.nodes)):
            found[kind].append(element.nodes)
    if not found:
        raise InvalidSystemError("the deck has no solids, shells or beams on which to show a field")
    nodes = np.unique(np.concatenate([np.ravel(own) for own in found.values()]))
    cells = {
        kind: np.searchsorted(nodes, own)[:, : 6 if kind == "wedge" else None]
        for kind, own in found.items()
    }
    between = cells.pop("line") if "line" in cells and len(cells) > 1 else np.zeros((0, 2), int)
    curved = cells.pop("line3", np.zeros((0, 3), int))[:, [0, 2, 1]]
    curved = np.vstack([curved, np.c_[between, len(nodes) + np.arange(len(between))]])
    return nodes, [*cells.items(), *[("line3", curved)] * bool(curved.size)], between
