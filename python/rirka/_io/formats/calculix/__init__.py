"""What CalculiX writes with SOLVER=MATRIXSTORAGE, read together with its deck."""

import posixpath
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ...._types import Array, Matrix
from ...limits import FileFault, check_bytes
from ...unknowns import TEMPERATURE, keys_of
from ...variable import Variables, known, reading
from ..entries import from_triplets, mirrored, whole
from ..folder import File, Files, only
from ..text import decode, read_columns
from .cards import with_includes
from .deck import Deck
from .mesh import CalculixMesh
from .remarks import left_out, on_left_out, remarks_on
from .thermal import conduction

_NAME = re.compile(r"(?is)(.*)\.(sti|mas|con|sph|dof|inp)(\.gz)?")
#: For each leading matrix: its partner, and the step that writes both.
_PARTNERS = {
    "sti": ("mas", "*FREQUENCY, SOLVER=MATRIXSTORAGE"),
    "con": ("sph", "*HEAT TRANSFER, SOLVER=MATRIXSTORAGE, in a step that is not STEADY STATE"),
}
#: The matrices of axisymmetric elements are those of a wedge of two degrees.
_WEDGES = 180
#: What is left of the largest stiffness where such terms cancel.
_CANCELLED = 1e-13


def export_among(files: Files, given: str | None) -> Variables | None:
    parts = {(m[1], m[2].lower()): files[name] for name in files if (m := _NAME.fullmatch(name))}
    match = _NAME.fullmatch(given or "")
    wanted, suffix = (match[1], match[2].lower()) if match else (given, "")
    jobs = {job for job, kind in parts if kind in _PARTNERS and wanted in (None, job)}
    job = only(list(jobs), "job")
    if job is None:
        if suffix == "inp" and given in files and b"*NODE" in files[given].read(-1).upper():
            raise FileFault(
                f"it is a deck, with no export beside it: run CalculiX with {_PARTNERS['sti'][1]}"
            )
        return None
    own = {kind: file for (name, kind), file in parts.items() if name == job}
    thermal = "con" in own and ("sti" not in own or suffix in ("con", "sph"))
    return _Job(job, own, files).variables("con" if thermal else "sti")


def _without_cancelled(K: Matrix, mesh: CalculixMesh, deck: Deck) -> Matrix:
    """The elements inside a free rigid body leave only rounding error on its two nodes."""
    sizes = abs(K.diagonal())
    nodes = deck.named_nodes("RIGIDBODY", "REFNODE") | deck.named_nodes("RIGIDBODY", "ROTNODE")
    real = sp.diags(1.0 * ((sizes > _CANCELLED * sizes.max()) | ~np.isin(mesh.nodes, list(nodes))))
    return real @ K @ real


def _bytes_of(path: Path, _count: int) -> bytes:
    return path.read_bytes()


class _Job:
    def __init__(self, name: str, parts: Files, folder: Files) -> None:
        self._name, self._parts, self._folder = name, parts, folder
        self._notes: list[str] = []
        self._others = [parts[kind] for kind in ("dof", "inp") if kind in parts]
        #: Why the deck, or a part of it, is unknown.
        self._gaps = [] if "inp" in parts else ["is not beside the export"]

    def variables(self, leading: str) -> Variables:
        (partner, step), keys = _PARTNERS[leading], self._keys()
        deck, mesh = self._read_deck(keys, leading == "sti")
        steady = leading == "con" and deck and deck.export and deck.export.has("STEADYSTATE")
        if partner not in self._parts or steady:
            raise FileFault(f"{self._name}.{partner} is missing: CalculiX writes it with {step}")
        K = self._matrix(leading, None if keys is None else len(keys))
        M = self._matrix(partner, K.shape[0])
        variables: Variables = {}
        if leading == "con":
            with reading(self._parts[leading].source):
                K, digits, note = conduction(K, M, deck, mesh.nodes if mesh else None)
            self._notes += [note] * bool(note)
            variables["digits"] = known(np.array([[float(digits)]]))
        if self._gaps:
            self._notes.append(self._assumed(deck, mesh, leading == "sti"))
        if deck and mesh and deck.all("RIGIDBODY"):
            K = _without_cancelled(K, mesh, deck)
        if deck and deck.has_elements("CAX"):
            K, M = _WEDGES * K, _WEDGES * M
            self._notes.append(
                "the axisymmetric wedge was scaled to a ring, so a load is the total around it"
            )
            variables.setdefault("digits", known(np.array([[14.0]])))
        stiffness = self._parts[leading].holding(K, keys, *self._others)
        variables["K"] = replace(stiffness, mesh=mesh, notes=tuple(self._notes))
        variables["M" if leading == "sti" else "E"] = self._parts[partner].holding(M, keys)
        return variables

    def _keys(self) -> Array | None:
        if "dof" not in self._parts:
            return None
        with reading(self._parts["dof"].source):
            table = read_columns(self._parts["dof"].text.replace(".", " "), 1)
            if table.shape[1] != 2:
                raise FileFault("each line must be NODE.DOF")
            nodes, dofs = whole(table, "nodes").T
        return keys_of(nodes, np.where(dofs == 0, TEMPERATURE, dofs))

    def _matrix(self, kind: str, size: int | None) -> Matrix:
        with reading(self._parts[kind].source):
            table = read_columns(self._parts[kind].read(-1), 1)
            if table.shape[1] != 3:
                raise FileFault("each line must be a row, a column and a value")
            if size and (table[-1, :2] == 2 * size).all():
                raise FileFault(
                    "it has two rows for each label, and so is an export with cyclic symmetry. "
                    "That is one nodal diameter of a sector, in which a load at a point has no "
                    "meaning: export the whole body"
                )
            matrix = from_triplets(table, (size, size) if size else None)
            # CalculiX writes every diagonal entry, column by column.
            if not (table[table[:, 0] == matrix.shape[0], 1] == matrix.shape[0]).any():
                raise FileFault(
                    f"it ends before its last column, {matrix.shape[0]}: it is cut short"
                )
            del table
            return mirrored(matrix)

    def _read_deck(
        self, keys: Array | None, structure: bool
    ) -> tuple[Deck | None, CalculixMesh | None]:
        """One with a line that CalculiX would refuse did not make this export, and is not used."""
        deck, missing = None, list[str]()
        if "inp" in self._parts:
            with reading(self._parts["inp"].source):
                text = with_includes(self._parts["inp"].text, partial(self._included, missing))
            deck = Deck(text, missing)
        try:
            mesh = None if keys is None else CalculixMesh(keys, deck)
            self._notes += remarks_on(deck.parsed(), structure) if deck else []
            self._notes += on_left_out(left_out(deck, structure), structure) if deck else []
        except FileFault as fault:
            self._gaps.append(f"was not understood, because {fault}".replace("the deck", "it"))
            return None, None if keys is None else CalculixMesh(keys, None)
        if deck is None:
            return None, mesh
        self._gaps += deck.gaps
        if deck.export is None and not deck.gaps:
            self._notes.append(
                f"{self._name}.inp has no step with SOLVER=MATRIXSTORAGE, but was taken as the "
                "deck of this export"
            )
        if mesh and deck.places and not deck.gaps and int(mesh.nodes[0]) not in deck.places:
            raise FileFault(f"{self._name}.inp lacks nodes of the export: run it again, or move it")
        return deck, mesh

    def _included(self, missing: list[str], spellings: list[str]) -> str:
        main = self._parts["inp"].path
        for name in spellings:
            file = self._folder.get(posixpath.normpath(posixpath.join(self._name, "..", name)))
            if file is None and main and (path := Path(main.parent, name)).is_file():
                check_bytes(path.stat().st_size)
                file = File(partial(_bytes_of, path), str(path), path)
            if file:
                self._others.append(file)
                return decode(file.read(-1))
        missing.append(spellings[-1])
        return ""

    def _assumed(self, deck: Deck | None, mesh: CalculixMesh | None, structure: bool) -> str:
        flat = not (structure and mesh and 3 in mesh.directions and not mesh.has_expanded_nodes)
        assumed = {
            "it has no dashpots": structure,
            f"it is not axisymmetric, where the response would be {_WEDGES} times too large": (
                flat and not (deck and deck.has_elements("CAX"))
            ),
            "a port on a shell or a beam is not constrained": mesh and mesh.has_expanded_nodes,
            "its sets are complete": deck and deck.node_sets,
        }
        listed = ", and that ".join(text for text, applies in assumed.items() if applies)
        cause = f"the deck {self._name}.inp {' and '.join(self._gaps)}"
        return f"{cause}, so it was assumed that {listed}" if listed else cause
