"""Decides which variable is which matrix, and builds the System."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from .._errors import InvalidSystemError
from .._model.checks import numeric, shape_text
from .._model.system import System
from .._types import Matrix
from .limits import check_bytes
from .scope import EXPORT_ADVICE, Node, find_below, only
from .variable import Variable, Variables, reading

ROLES = ("A", "B", "C", "D", "E", "M", "damping", "K", "Cv")
_MOST_PORTS = 100_000


@dataclass(frozen=True)
class Loaded:
    system: System
    form: str = "first order"
    #: For each matrix, where it was read.
    sources: dict[str, str] = field(default_factory=dict)
    #: Interpretations that the user should know of.
    notes: list[str] = field(default_factory=list)
    files: frozenset[Path] = frozenset()


def assemble(
    label: str, variables: Variables, var: Mapping[str, str], separate: Variables, c_from_b: bool
) -> Loaded:
    root = Node((), Variable("struct", lambda: variables, label))
    return _Assembly(label, root, _by_role(var), _by_role(separate)).build(c_from_b)


def _by_role(given: Mapping[str, object]) -> dict[str, object]:
    known = {role.lower(): role for role in ROLES}
    for key in given:
        if str(key).lower() not in known:
            raise InvalidSystemError(f"{key!r} is not a matrix of a model: use {', '.join(ROLES)}")
    return {known[key.lower()]: value for key, value in given.items()}


class _Assembly:
    def __init__(
        self, label: str, root: Node, var: dict[str, object], separate: dict[str, object]
    ) -> None:
        self.label, self.root = label, root
        self.chosen = {role: self._named(str(name)) if name else None for role, name in var.items()}
        for role, variable in separate.items():
            assert isinstance(variable, Variable)
            self.chosen[role] = Node((role,), variable)
        self.taken = {node.path for role, node in self.chosen.items() if node and role in var}
        self.used: dict[str, Node] = {}
        self.notes: list[str] = []
        self.states = 0
        self.scope = self._scope()

    def _fail(self, fault: str) -> InvalidSystemError:
        return InvalidSystemError(f"{self.label}: {fault}")

    def _listing(self) -> str:
        names = list(self.root.members)
        return f"It holds {', '.join(names[:20]) or 'nothing'}{', ...' * (len(names) > 20)}."

    def _named(self, name: str) -> Node:
        node = self.root.at(name) or find_below(self.root, name)
        if node is None:
            raise self._fail(f"there is no variable {name!r}. {self._listing()}")
        return node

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

    def _find(self, role: str) -> Node | None:
        if role in self.chosen:
            return self.chosen[role]
        node = find_below(self.scope, role) if self.scope.path else self.scope.child(role)
        return None if node is None or node.path in self.taken else node

    def _take(self, role: str, node: Node | None = None) -> Matrix:
        node = node or self._find(role)
        if node is None:
            return None
        self.used[role] = node
        matrix = node.matrix()
        # Converting a sparse matrix allocates by its declared size, however few its entries.
        if self.states and max(matrix.shape, default=0) > max(self.states, _MOST_PORTS):
            raise self._fail(
                f"{role} is {shape_text(matrix)}, but the model has {self.states} states"
            )
        return matrix

    def _require(self, role: str) -> Matrix:
        matrix = self._take(role)
        if matrix is not None:
            return matrix
        for node in (m for level in self.root.levels() for s in level for m in s.members.values()):
            if node.variable.kind == "object" and role == "A":
                raise self._fail(
                    f"{node.name} is a MATLAB {node.content} object, which only MATLAB can read. "
                    + EXPORT_ADVICE
                )
            if node.variable.kind == "cell" and role == "A":
                node.matrix()
        other = ", or take C = B^T with --c-from-b (c_from_b=True)" if role == "C" else ""
        raise self._fail(
            f"there is no {role}. {self._listing()} Name it with --var {role}=NAME (var= in load), "
            f"give its file with --file {role}=PATH (files=){other}."
        )

    def _optional(self, role: str, shape: tuple[int, int]) -> Matrix:
        """A variable that only matches in another case must also match in shape."""
        node = self._find(role)
        if node is None:
            return None
        if role not in self.chosen and node.path[-1] != role:
            fits = node.variable.kind == "matrix" and math.prod(node.content.shape) in (
                0,
                math.prod(shape),
            )
            if not fits and self.used["B"].path[-1] == "B":
                self.notes.append(f"{node.name} does not fit as {role}, and was ignored")
                return None
            if self.used["B"].path[-1] == "B":
                self.notes.append(f"{node.name} was taken as {role}; --var {role}= leaves it out")
        matrix = self._take(role, node)
        return matrix if math.prod(matrix.shape) else None

    def _port(self, role: str, matrix: Matrix) -> Matrix:
        """Transposed where the shape leaves no doubt."""
        n, axis = self.states, 0 if role == "B" else 1
        with reading(self.used[role].variable.source):
            check_bytes(8 * math.prod(matrix.shape), role)
        if matrix.ndim == 2 and matrix.shape[axis] != n and matrix.shape[1 - axis] == n:
            if min(matrix.shape) > 1:
                self.notes.append(f"{role} is {shape_text(matrix)}, and was transposed")
            return matrix.T
        return matrix

    def _is_square_like(self, node: Node | None, other: Matrix) -> bool:
        return bool(node and node.variable.kind == "matrix" and node.content.shape == other.shape)

    def _leading_role(self) -> str:
        """A, or K for the thermal and the second-order form."""
        if "A" in self.chosen:
            return "A" if self.chosen["A"] else "K"
        if any(self.chosen.get(role) for role in ("K", "M", "damping")):
            return "K"
        A, K = self._find("A"), self._find("K")
        return "K" if K and (not A or (A.path[-1], K.path[-1]) == ("a", "K")) else "A"

    def _outputs(self, leading: str) -> Matrix:
        if leading == "K" and self._find("Cv") and not self._find("C"):
            return np.zeros(self._port("Cv", self._take("Cv")).shape)
        return self._port("C", self._require("C"))

    def _first_order(self, A: Matrix, B: Matrix, C: Matrix, ports: tuple[int, int]) -> System:
        E = self._optional("E", (self.states, self.states))
        if E is None and "E" not in self.chosen and self._is_square_like(self._find("M"), A):
            raise self._fail(
                "it has M but no E. If M is the mass matrix of this model, say --var E=M; "
                "if E is the identity, say --var E= (var= in load)"
            )
        return System(A, B, C, self._feedthrough(ports), E)

    def _system(self, c_from_b: bool) -> tuple[str, System]:
        leading = self._leading_role()
        main = self._require(leading)
        self.states = n = max(main.shape, default=1)
        if sp.issparse(main) and main.nnz < n // 1000:
            raise self._fail(f"{leading} declares {n} rows, but has only {main.nnz} entries")
        B = self._port("B", self._require("B"))
        C = B.T if c_from_b else self._outputs(leading)
        ports = (C.shape[0] if C.ndim == 2 else 1, B.shape[1] if B.ndim == 2 else 1)
        if leading == "A":
            return "first order", self._first_order(main, B, C, ports)
        mass = self._find("M")
        if mass and (
            "M" in self.chosen or mass.path[-1] == "M" or self._is_square_like(mass, main)
        ):
            return "second order", self._second_order(main, B, C, ports)
        return "first order, E x' + K x = B u", self._first_order(-numeric("K", main), B, C, ports)

    def build(self, c_from_b: bool) -> Loaded:
        try:
            form, system = self._system(c_from_b)
        except InvalidSystemError as error:
            if str(error).startswith(
                (self.label, *(n.variable.source for n in self.used.values()))
            ):
                raise
            raise self._fail(str(error)) from None
        sources = {role: self._describe(node) for role, node in self.used.items()}
        if c_from_b:
            sources["C"] = "the transpose of B"
        files = frozenset(n.variable.path for n in self.used.values() if n.variable.path)
        return Loaded(system, form, sources, self.notes, files)

    def _describe(self, node: Node) -> str:
        source = node.variable.source
        return f"{source}, variable {node.name}" if source == self.label else source

    def _feedthrough(self, ports: tuple[int, int]) -> Matrix:
        node, mass = self._find("D"), self._find("M")
        if node and "D" not in self.chosen and node.variable.kind == "matrix":
            size = node.content.shape
            if size != ports and len(size) == 2 and self._is_square_like(mass, node.content):
                self.notes.append(f"{node.name} has the size of M: it is damping, and was ignored")
                return None
        return self._optional("D", ports)

    def _second_order(self, K: Matrix, B: Matrix, C: Matrix, ports: tuple[int, int]) -> System:
        # The Oberwolfach collection calls the damping E, most others D.
        candidates = [self._find(role) for role in ("E", "D") if role not in self.chosen]
        fitting = [node for node in candidates if node and self._is_square_like(node, K)]
        damping = self._find("damping") or only(fitting[:1] if K.shape == ports else fitting)
        if damping is None:
            raise self._fail(
                "it has M and K, but no damping. Name it with --var damping=NAME (var= in load); "
                "for the thermal model M x' + K x = B u, say --var E=M"
            )
        self.taken.add(damping.path)
        Cv = self._take("Cv")
        return System.from_second_order(
            *(self._take("M"), self._take("damping", damping), K, B, C),
            self._optional("D", ports),
            Cv=None if Cv is None else self._port("Cv", Cv),
        )
