"""Decides which form a model has, and builds the System."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ..._errors import InvalidSystemError
from ..._model.checks import Owned, is_symmetric, numeric, square, to_dense, triangle_of
from ..._model.digits import ALL_DIGITS, AtMost, balanced_digits, shown_digits, structure_digits
from ..._model.foreign import with_sampling_time
from ..._model.parametric import Parameter, ParametricSystem, base_of, parameters_of
from ..._model.system import System
from ..._types import Array, Matrix
from ..formats.entries import ONE_TRIANGLE, is_one_triangle, mirrored
from ..names import NAME_VARIABLES
from ..options import Options
from ..parameters import STRUCTURE
from ..unknowns import UNIFORM_DOFS, Mesh, label
from ..variable import Variable, Variables
from .inputs import PortChoice, Ports
from .roles import Roles, by_role
from .scope import Node, only
from .terms import named_terms, saved_parameters

#: The digits of a negative number in Nastran's small field.
_FEWEST_EXPORTED = 4
UNDAMPED = "it has no damping: --rayleigh or --damping-ratio adds some"


@dataclass(frozen=True)
class Loaded:
    system: System
    form: str = "first order"
    #: For each matrix, where it was read.
    sources: dict[str, str] = field(default_factory=dict)
    #: Interpretations that the user should know of.
    notes: list[str] = field(default_factory=list)
    files: frozenset[Path] = frozenset()
    mesh: Mesh | None = None
    #: The ports, B or C, that a bare export lacks. The system has a dummy for each.
    absent: tuple[str, ...] = ()
    #: How often each of the chosen outputs is still to be differentiated.
    derivatives: Array = field(default_factory=lambda: np.zeros(0, int))
    #: How far each output moves when an input moves the supports by one.
    carried: Array | float = 0.0
    parameters: tuple[Parameter, ...] = ()
    #: One for each of the options' terms.
    terms: tuple[Matrix, ...] = ()
    #: The damping that every mode is still to get.
    ratio: float = 0.0

    @property
    def model(self) -> System | ParametricSystem:
        return ParametricSystem(self.system, self.parameters) if self.parameters else self.system

    def holding(self, model: System | ParametricSystem) -> "Loaded":
        return replace(self, system=base_of(model), parameters=parameters_of(model))


def assemble(
    label: str, variables: Variables, separate: Variables, options: Options, term_files: Variables
) -> Loaded:
    root = Node((), Variable("struct", lambda: variables, label))
    roles = Roles(label, root, by_role(options.var), by_role(separate))
    assembly = _Assembly(roles, options)
    try:
        form, system = assembly.build()
        parameters, terms = saved_parameters(roles), named_terms(roles, options, term_files)
        if (T := assembly.ports.source.shapes) is not None:
            terms = tuple(T.T @ square("a term", P, T.shape[0]) @ T for P in terms)
    except InvalidSystemError as error:
        if str(error).startswith((label, *(n.variable.source for n in roles.used.values()))):
            raise
        raise roles.fail(str(error)) from None
    roles.note_the_unused()
    sources = {role: roles.describe(node) for role, node in roles.used.items()} | assembly.sources
    paths = (
        path
        for node in (*roles.used.values(), *roles.further)
        for path in (node.variable.path, *node.variable.other_paths)
    )
    notes = list(dict.fromkeys([*roles.notes, *(roles.mesh.notes if roles.mesh else ())]))
    files, ports = frozenset(filter(None, paths)), assembly.ports
    return Loaded(
        system,
        form,
        sources,
        notes,
        files,
        roles.mesh,
        ports.absent,
        ports.derivatives,
        ports.carried,
        parameters,
        terms,
    )


class _Assembly:
    def __init__(self, roles: Roles, options: Options) -> None:
        self.roles, self.options = roles, options
        #: Of the matrices that no variable gave.
        self.sources: dict[str, str] = {}
        self._triangles: list[str] = []
        self.ports: Ports

    def build(self) -> tuple[str, System]:
        roles, options = self.roles, self.options
        self._apply_comsol_names()
        leading = self._leading_role()
        main = roles.require(leading)
        roles.states = n = max(main.shape, default=1)
        if sp.issparse(main) and main.nnz < n // 1000:
            raise roles.fail(f"{leading} declares {n} rows, but has only {main.nnz} entries")
        main = self._completed(leading, main)
        if leading == "A" and self._is_stiffness(main):
            roles.notes.append(
                f"{roles.used['A'].name} was taken as K, beside the mass M and the damping E; "
                "--var M= leaves M out"
            )
            leading, roles.used["K"] = "K", roles.used.pop("A")
        mass = roles.find("M") if leading == "K" else None
        second_order = bool(
            mass and ("M" in roles.chosen or mass.path[-1] == "M" or roles.is_square(mass))
        )
        for what, asked in (
            ("rayleigh damping", options.rayleigh),
            ("a damping ratio", options.damping_ratio),
            ("shake", options.shake),
            ("a velocity or an acceleration", any(order for _, order in options.sensed)),
        ):
            if asked and not second_order:
                raise roles.fail(f"{what} needs a model with M and K")
        if leading == "K":
            self._apply_other_names(second_order)
        M = self._completed("M", roles.take("M")) if second_order else None
        K = -numeric("A", main) if leading == "A" and options.ambient else main
        self.ports = PortChoice(roles, options, K, M, options.bare and leading == "K").ports()
        self.sources |= self.ports.sources
        B, C = self.ports.B, self.ports.C
        ports = (C.shape[0] if C.ndim == 2 else 1, B.shape[1] if B.ndim == 2 else 1)
        if second_order:
            form, system = "second order", self._second_order(M, main, ports)
        elif leading == "A":
            form, system = "first order", self._first_order(main, B, C, ports)
        else:
            form, system = (
                "first order, E x' + K x = B u",
                self._first_order(-numeric("K", main), B, C, ports),
            )
        # A cascade has a triangular A, but no triangular mass or stiffness.
        if set(self._triangles) - {"A"} and leading in self._triangles:
            roles.notes.append(ONE_TRIANGLE.format(" and ".join(self._triangles)))
        dt, digits = self._sampling_time(), self._digits(system)
        exported = bool(roles.mesh or options.drive or options.damping_ratio)
        named = with_sampling_time(system, dt).named(*self._names(system))
        marked = bool(second_order and roles.scope.members.get(STRUCTURE))
        roles.taken |= {(*roles.scope.path, STRUCTURE)} if marked else set()
        source = replace(self.ports.source, shapes=None)
        system = named._with(
            digits=digits, hertz=second_order and exported, as_structure=marked, source=source
        )
        if (tied := self.ports.source.shapes) is not None:
            return form, system._projected(tied)
        return form, self._without_empty_rows(system) if second_order and roles.mesh else system

    def _names(self, system: System) -> tuple[list[str], list[str]]:
        roles, (inputs, outputs) = self.roles, self.ports.names
        of_loads = roles.used["B"].variable.names if "B" in roles.used else ()
        inputs = inputs or list(of_loads) or roles.port_names(NAME_VARIABLES[0], system.inputs)
        if self.options.c_from_b:
            return inputs, inputs
        return inputs, outputs or roles.port_names(NAME_VARIABLES[1], system.outputs)

    def _leading_role(self) -> str:
        """A, or K for the thermal and the second-order form."""
        roles = self.roles
        if "A" in roles.chosen:
            return "A" if roles.chosen["A"] else "K"
        if any(roles.chosen.get(role) for role in ("K", "M", "damping")):
            return "K"
        A, K = roles.find("A"), roles.find("K")
        return "K" if K and (not A or (A.path[-1], K.path[-1]) == ("a", "K")) else "A"

    def _is_stiffness(self, A: Matrix) -> bool:
        """SuiteSparse calls the first matrix of any model A."""
        roles = self.roles
        unchosen = not roles.chosen.keys() & {"A", "E", "M"} and not roles.find("K")
        return bool(
            unchosen
            and all(roles.is_square(roles.find(role)) for role in "ME")
            and (A.diagonal().real > 0).all()
        )

    def _apply_comsol_names(self) -> None:
        """Mc x' = MA x + MB u. Beside them, A and B have been divided by Mc."""
        roles = self.roles
        if not (roles.find("A") or roles.find("K")):
            roles.prefer("A", "MA")
        if (A := roles.chosen.get("A")) and A.path[-1] == "MA":
            roles.prefer("B", "MB")
            if not roles.find("E"):
                roles.prefer("E", "Mc")

    def _apply_other_names(self, second_order: bool) -> None:
        """pyMOR's Cp; F and G of MATLAB's mechss; and C for a damping or a heat capacity."""
        roles, options = self.roles, self.options
        C = None if "C" in roles.chosen else roles.find("C")
        other_outputs = (
            options.sense
            or options.c_from_b
            or any(map(roles.find, ("Cp", "F", "G") if second_order else ()))
        )
        role = "damping" if second_order else "E"
        is_open = not any(roles.is_square(roles.find(name)) for name in (role, "E", "D"))
        if C and roles.states > 1 and is_open and roles.is_square(C):
            if other_outputs:
                roles.prefer(role, "C")
                roles.notes.append(
                    f"{C.name} is square, and was taken as "
                    f"{'the damping' if second_order else 'the heat capacity E'}"
                )
            elif (
                not second_order
                and is_symmetric(matrix := square("C", roles.take("C")))
                and (matrix.diagonal() != 1).any()
            ):
                roles.notes.append(
                    f"{C.name} is square and symmetric, and was taken as {roles.states} outputs. "
                    f"If it is the heat capacity, say --var E={C.name} with --sense or --c-from-b"
                )
        if second_order:
            if not roles.find("C") and not roles.prefer("C", "Cp"):
                roles.prefer("C", "F")
            outputs, damping = roles.chosen.get("C"), roles.chosen.get("damping")
            mechss = (outputs and outputs.path[-1] == "F") or (damping and damping.path[-1] == "C")
            if mechss and not roles.find("Cv"):
                roles.prefer("Cv", "G")

    def _completed(self, role: str, matrix: Matrix) -> Matrix:
        if (
            matrix is None
            or matrix.ndim != 2
            or matrix.shape[0] != matrix.shape[1]
            or not triangle_of(matrix)
        ):
            return matrix
        if self.options.symmetric:
            return mirrored(matrix)
        if is_one_triangle(matrix):
            self._triangles.append(role)
        return matrix

    def _first_order(self, A: Matrix, B: Matrix, C: Matrix, ports: tuple[int, int]) -> System:
        roles = self.roles
        E = self._completed("E", roles.optional("E", (roles.states, roles.states)))
        if E is None and "E" not in roles.chosen and roles.is_square(roles.find("M")):
            raise roles.fail(
                "it has M but no E. If M is the mass matrix of this model, say --var E=M; "
                "if E is the identity, say --var E= (var= in load)"
            )
        D = self.ports.direct if np.any(self.ports.direct) else self._feedthrough(ports)
        return System(A, B, C, D, E)

    def _feedthrough(self, ports: tuple[int, int]) -> Matrix:
        roles = self.roles
        node = None if "D" in roles.chosen else roles.find("D")
        if node and (self.options.chooses_inputs or self.options.sense):
            roles.ignore(node, "belongs to the file's own ports")
            return None
        size = roles.shape_of(node)
        if node and size != ports and len(size) == 2 and size == roles.shape_of(roles.find("M")):
            roles.ignore(node, "has the size of M: it is damping")
            return None
        return roles.optional("D", ports)

    def _second_order(self, M: Matrix, K: Matrix, ports: tuple[int, int]) -> System:
        roles, options, rayleigh = self.roles, self.options, self.options.rayleigh
        # The Oberwolfach collection calls the damping E, most others D.
        candidates = [roles.find(role) for role in ("E", "D") if role not in roles.chosen]
        fitting = [node for node in candidates if node and roles.is_square(node)]
        node = roles.find("damping") or only(fitting[:1] if K.shape == ports else fitting)
        damped = node or rayleigh or options.damping_ratio
        if not (damped or options.drive or options.sense or roles.mesh or self.ports.absent):
            raise roles.fail(
                "it has M and K, but no damping. Name it with --var damping=NAME (var= in load), "
                "or give --rayleigh or --damping-ratio; for the thermal model M x' + K x = B u, "
                "say --var E=M"
            )
        damping = sp.csc_array(K.shape)
        if node:
            roles.taken.add(node.path)
            damping = self._completed("damping", roles.take("damping", node))
        elif not damped:
            roles.notes.append(UNDAMPED)
        if rayleigh:
            given = sp.csc_array(square("damping", damping, roles.states))
            M, K = (
                sp.csc_array(square(k, Owned(P), roles.states)) for k, P in (("M", M), ("K", K))
            )
            damping = rayleigh[0] * M + rayleigh[1] * K
            if given.nnz:
                damping = given + damping
                roles.notes.append("the Rayleigh damping was added to the file's own")
            else:
                self.sources["damping"] = "{:g} M + {:g} K".format(*rayleigh)
        Cv = roles.take("Cv")
        parts = *map(Owned, (M, damping, K)), self.ports.B, self.ports.C, self._feedthrough(ports)
        return System.from_second_order(*parts, Cv=None if Cv is None else roles.port("Cv", Cv))

    def _without_empty_rows(self, system: System) -> System:
        """Other matrices of a file can list unknowns of which the model's own say nothing."""
        assert system._structure
        (*parts, B, C, Cv), mesh = system._structure, self.roles.mesh
        used = np.any([np.diff(P.indptr) for P in parts], axis=0)
        for P in () if used.all() else parts:
            used[P.indices] = True
        if used.all() or mesh is None:
            return system
        touched = ~used & (B.any(axis=1) | C.any(axis=0) | Cv.any(axis=0))
        if not used.any() or (touched.any() and not self.ports.absent):
            raise self.roles.fail(
                f"a port acts on {label(mesh.keys[np.argmax(touched)])}, which has no mass, "
                "damping or stiffness: choose other ports"
            )
        self.roles.notes.append(
            f"unknowns without mass, damping or stiffness were left out: {(~used).sum()}, such as "
            f"{label(mesh.keys[~used][0])}"
        )
        return system._selected(used)

    def _digits(self, system: System) -> int | None:
        roles = self.roles
        node = roles.scope.members.get("digits")
        if node and self.options.digits:
            roles.taken.add(node.path)
        elif node and node.variable.kind == "matrix":
            values = to_dense(numeric("digits", roles.take("digits", node)))
            if values.size == 1 and values.item() in range(3, ALL_DIGITS + 1):
                return int(values.real.item())
            roles.ignore(node, "is no number of digits")
        if self.options.digits or not roles.mesh:
            return self.options.digits
        # Nobody has typed the entries of a finite-element export, however short they are.
        K = system._equations.K
        if system._structure:
            shown = structure_digits(system._structure.M, K, _FEWEST_EXPORTED)
        else:
            shown = shown_digits(K, _FEWEST_EXPORTED)
        measured = balanced_digits(K, 1.0 * (roles.mesh.dofs[:, None] == UNIFORM_DOFS))
        return min(shown, measured) if measured else AtMost(shown)

    def _sampling_time(self) -> float | None:
        roles, given = self.roles, self.options.dt
        node = (
            roles.find("dt")
            if "dt" in roles.chosen
            else roles.scope.members.get("dt") or roles.scope.child("Ts")
        )
        if node is None or node.variable.kind != "matrix":
            return given
        values = to_dense(numeric("dt", roles.take("dt", node)))
        if (
            values.size != 1
            or np.iscomplexobj(values)
            or not (values.item() >= 0 or values.item() == -1)
        ):
            roles.ignore(node, "is no sampling time")
            return given
        # MATLAB marks an unspecified one by -1.
        own = True if values.item() == -1 else values.item()
        if given and own and own is not True and not np.isclose(own, given, 1e-9, 0):
            raise roles.fail(
                f"its sampling time {node.name} is {own:g}, not {given:g}: leave out dt, or say "
                "--var dt="
            )
        return given or own or None
