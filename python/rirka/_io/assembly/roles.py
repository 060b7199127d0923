"""Finds the variable for each role in a model, and reads it as the role needs."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from ..._errors import InvalidSystemError
from ..._model.checks import shape_text, to_dense
from ..._types import Array, Matrix
from ..formats import abaqus, tables
from ..formats.entries import mirrored
from ..limits import check_bytes
from ..names import texts_of
from ..parameters import PLACES
from ..unknowns import Mesh
from ..variable import Variable, reading
from .scope import EXPORT_ADVICE, Node, find_below, only

ROLES = ("A", "B", "C", "D", "E", "M", "damping", "K", "Cv", "dt", "sys")
SQUARE_ROLES = ("A", "E", "M", "damping", "K")
_MOST_PORTS, _MOST_LISTED = 100_000, 20
#: Names that models' matrices have had in some program.
_MODEL_LIKE = re.compile(r"(?i)[a-gkm][a-z]?|mass\w*|stif\w*|damp\w*|cap\w*")


def by_role(given: Mapping[str, object]) -> dict[str, object]:
    known = {role.lower(): role for role in ROLES}
    for key in given:
        if str(key).lower() not in known:
            raise InvalidSystemError(f"{key!r} is not a matrix of a model: use {', '.join(ROLES)}")
    return {known[key.lower()]: value for key, value in given.items()}


class Roles:
    def __init__(
        self, label: str, root: Node, var: dict[str, object], separate: dict[str, object]
    ) -> None:
        self.label, self.root = label, root
        self.root = self._inside_object(var.pop("sys", None), bool(var.get("A") or var.get("K")))
        self.mesh: Mesh | None = None
        self.chosen = {role: self.named(str(name)) if name else None for role, name in var.items()}
        for role, variable in separate.items():
            assert isinstance(variable, Variable)
            self.chosen[role] = Node((role,), variable)
        self.taken = {node.path for role, node in self.chosen.items() if node and role in var}
        self.used: dict[str, Node] = {}
        self.further: list[Node] = []
        self.notes: list[str] = []
        self.states = 0
        self.scope = self._scope()

    def fail(self, fault: str) -> InvalidSystemError:
        return InvalidSystemError(f"{self.label}: {fault}")

    def _listing(self) -> str:
        names = list(self.root.members)
        more = ", ..." * (len(names) > _MOST_LISTED)
        return f"It holds {', '.join(names[:_MOST_LISTED]) or 'nothing'}{more}."

    def named(self, name: str) -> Node:
        node = self.root.at(name) or find_below(self.root, name)
        if node is None:
            raise self.fail(f"there is no variable {name!r}. {self._listing()}")
        return node

    def _inside_object(self, name: object, has_leading: bool) -> Node:
        """The matrices of a MATLAB model take the place of the file's, unless that has its own."""
        members = self.root.members
        objects = (
            [self.named(str(name))] if name else [m for m in members.values() if m.variable.members]
        )
        if not objects or (not name and (has_leading or members.keys() & {"A", "K"})):
            return self.root
        if len(objects) > 1:
            raise self.fail(
                f"it holds the models {', '.join(m.name for m in objects[:8])}: choose one with "
                f"--var sys={objects[0].name} (var= in load)"
            )
        (node,) = objects
        if node.variable.members is None:
            return replace(node, path=())
        try:
            with reading(self.label):
                inside = node.variable.members()
        except InvalidSystemError as error:
            if "time delays" in str(error):
                raise
            raise self.fail(
                f"{node.name} is a MATLAB {node.content} object that could not be read. "
                f"{EXPORT_ADVICE}"
            ) from error
        return Node((), Variable("struct", lambda: inside, self.label, node.variable.path))

    def _scope(self) -> Node:
        """The top level, or the struct that holds the model."""
        leading = self.chosen.get("A") or self.chosen.get("K")
        if leading:
            parents = [part for part in leading.path if not part.startswith("{")][:-1]
            return (parents and self.root.at(".".join(parents))) or self.root
        if self.root.members.keys() & {"A", "K"} and self.root.child("B"):
            return self.root
        # A stray scalar a or k must not hide a struct that has all the matrices.
        for needs_B, level, name in product((True, False), self.root.levels(), "AK"):
            found = [s.child(name) for s in level if not needs_B or s.child("B")]
            if match := only([node for node in found if node]):
                return self.root.at(".".join(match.path[:-1])) or self.root
        return self.root

    def find(self, role: str) -> Node | None:
        if role in self.chosen:
            return self.chosen[role]
        node = find_below(self.scope, role) if self.scope.path else self.scope.child(role)
        return None if node is None or node.path in self.taken else node

    def prefer(self, role: str, name: str) -> bool:
        """Lets a variable of another program's name take a role that is still open."""
        node = None if role in self.chosen else self.find(name)
        if node:
            self.chosen[role] = node
            self.taken.add(node.path)
        return node is not None

    def take(self, role: str, node: Node | None = None) -> Matrix:
        node = node or self.find(role)
        if node is None:
            return None
        self.used[role] = node
        with reading(node.variable.source):
            matrix = self._interpreted(role, node)
        # Converting a sparse matrix allocates by its declared size, however few its entries.
        if self.states and max(matrix.shape, default=0) > max(self.states, _MOST_PORTS):
            raise self.fail(
                f"{role} is {shape_text(matrix)}, but the model has {self.states} states"
            )
        self.notes += node.notes
        return matrix

    def read(self, role: str, node: Node) -> Matrix:
        """A further matrix that is like the one of this role."""
        self.taken.add(node.path)
        self.further.append(node)
        with reading(node.variable.source):
            return self._interpreted(role, node)

    def _interpreted(self, role: str, node: Node) -> Matrix:
        matrix, note = node.matrix(), ""
        if role in SQUARE_ROLES:
            self.mesh = self.mesh or node.variable.mesh
        if isinstance(matrix, abaqus.Operator):
            self.mesh = self.mesh or Mesh(matrix.keys)
            if not np.isin(matrix.keys, self.mesh.keys).all():
                raise self.fail(f"{role} has unknowns that the stiffness lacks")
            return matrix.matrix(self.mesh.keys)
        if isinstance(matrix, list):
            if self.mesh is None:
                raise self.fail(
                    f"{role} is an Abaqus load, by nodes, but the matrices have no node numbers"
                )
            columns = abaqus.load_columns(matrix, self.mesh.keys)
            return columns if role == "B" else columns.T
        if isinstance(matrix, tables.Table):
            matrix = np.asarray(matrix)
            if role in SQUARE_ROLES:
                matrix, note = tables.as_square(matrix)
            elif role in ("B", "C", "Cv"):
                matrix, note = tables.as_port(matrix, self.states, role == "B")
            if note:
                self.notes.append(f"{node.variable.source}: {note}")
            if node.variable.source.lower().endswith((".sti", ".mas")):
                matrix = mirrored(matrix)
        return matrix

    def require(self, role: str) -> Matrix:
        matrix = self.take(role)
        if matrix is not None:
            return matrix
        for node in (m for level in self.root.levels() for s in level for m in s.members.values()):
            if node.variable.kind == "object" and role == "A":
                raise self.fail(
                    f"{node.name} is a MATLAB {node.content} object, which only MATLAB can read. "
                    + EXPORT_ADVICE
                )
            if node.variable.kind == "cell" and role == "A":
                node.matrix()
        other = {
            "B": ", or choose inputs with --drive NODE.DOF (drive=)",
            "C": ", choose outputs with --sense NODE.DOF (sense=), or take C = B^T with "
            "--c-from-b (c_from_b=True)",
        }.get(role, "")
        raise self.fail(
            f"there is no {role}. {self._listing()} Name it with --var {role}=NAME (var= in load), "
            f"give its file with --file {role}=PATH (files=){other}."
        )

    def optional(self, role: str, shape: tuple[int, int]) -> Matrix:
        """A variable that only matches in another case must also match in shape."""
        node = self.find(role)
        if node is None:
            return None
        if (
            role not in self.chosen
            and node.path[-1] != role
            and "B" in self.used
            and self.used["B"].path[-1] == "B"
        ):
            if node.variable.kind != "matrix" or math.prod(self.shape_of(node)) not in (
                0,
                math.prod(shape),
            ):
                self.ignore(node, f"does not fit as {role}")
                return None
            self.notes.append(f"{node.name} was taken as {role}; --var {role}= leaves it out")
        matrix = self.take(role, node)
        return matrix if math.prod(matrix.shape) else None

    def port(self, role: str, matrix: Matrix) -> Matrix:
        """Transposed where the shape leaves no doubt."""
        n, axis = self.states, 0 if role == "B" else 1
        with reading(self.used[role].variable.source):
            check_bytes(8 * math.prod(matrix.shape), role)
        if matrix.ndim == 2 and matrix.shape[axis] != n and matrix.shape[1 - axis] == n:
            if min(matrix.shape) > 1:
                self.notes.append(f"{role} is {shape_text(matrix)}, and was transposed")
            return matrix.T
        return matrix

    def shape_of(self, node: Node | None) -> tuple[int, ...]:
        """As a square matrix would be read."""
        if node is None or node.variable.kind != "matrix" or isinstance(node.content, list):
            return ()
        if isinstance(node.content, abaqus.Operator):
            return (self.states,) * 2
        if isinstance(node.content, tables.Table):
            with reading(node.variable.source):
                return tuple(tables.as_square(np.asarray(node.content))[0].shape)
        return tuple(node.content.shape)

    def is_square(self, node: Node | None) -> bool:
        return self.shape_of(node) == (self.states,) * 2

    def ignore(self, node: Node, reason: str) -> None:
        self.taken.add(node.path)
        self.notes.append(f"{node.name} {reason}, and was ignored")

    def port_names(self, name: str, count: int) -> list[str]:
        """Those in the variable of this name, if there is one for each port."""
        node = self.scope.members.get(name)
        if node is None:
            return []
        self.taken.add(node.path)
        with reading(node.variable.source):
            names = texts_of(replace(node.variable, load=lambda: node.content))
        if any(names) and len(names) != count:
            self.ignore(node, f"does not name {count} ports")
        return names if any(names) and len(names) == count else []

    def places(self, count: int) -> Array | None:
        """Of so many inputs, if the file has them. A last column marks those that are known."""
        node = self.scope.members.get(PLACES)
        if node is None or self.shape_of(node) != (count, 4):
            return None
        table = to_dense(self.take(PLACES, node)).real
        return np.where(table[:, 3:] != 0, table[:, :3], np.nan)

    def note_the_unused(self) -> None:
        """Each that seems to belong to the model, and then all others."""
        used = {node.path for node in self.used.values()} | self.taken
        members = {**self.root.members, **self.scope.members}
        used |= {(node.variable.alias_of,) for node in members.values()}
        others = []
        for name, node in members.items():
            left_out = self.chosen.get(name, node) is None or node.variable.explained
            if left_out or any(path[: len(node.path)] == node.path for path in used):
                continue
            shape = self._shape_if_readable(node) if _MODEL_LIKE.fullmatch(name) else ()
            if self.states > 1 and self.states in shape and name not in self.chosen:
                self.notes.append(
                    f"{node.name} ({' x '.join(map(str, shape))}) was not used; if it belongs to "
                    f"the model, give its role with --var ROLE={node.name}"
                )
            else:
                others.append(node.variable.alias_of or node.name)
        if others:
            more = ", ..." * (len(others) > _MOST_LISTED)
            self.notes.append(f"not used: {', '.join(others[:_MOST_LISTED])}{more}")

    def _shape_if_readable(self, node: Node) -> tuple[int, ...]:
        try:
            return self.shape_of(node)
        except InvalidSystemError:
            return ()

    def describe(self, node: Node) -> str:
        source, name = node.variable.source, node.variable.alias_of or node.name
        return f"{source}, variable {name}" if source == self.label else source
