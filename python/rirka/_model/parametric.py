"""Models whose matrices depend on parameters, each of which adds its value times fixed matrices."""

from __future__ import annotations

import itertools
import keyword
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._errors import InvalidSystemError
from .._types import Array, Matrix
from . import checks
from .equations import ORDER_NAMES
from .system import System

FIRST_ORDER_ROLES, SECOND_ORDER_ROLES = ("A", "E"), ("M", "damping", "K")
#: Stability is proved at every corner of the range, and those double with each parameter.
MOST_PARAMETERS = 8
#: A positive range of this ratio is logarithmic by default.
_DECADE = 10
#: The share of a range by which rounding may put a value outside it.
_EDGE = 1e-12
#: The name of the input that gives a thermal model its own value everywhere, once it has settled.
AMBIENT = "ambient"
#: As a node, the ambient is held by this multiple of the conductance of all films.
_STIFF = 1e7


class Parameter:
    """A value between ``low`` and ``high``. The model gains that value times each given matrix.

    Parameters
    ----------
    name : str
    range : (low, high)
    A, E, or for a structure M, damping, K : (n, n) array or sparse matrix
    log : bool
        Each decade counts alike. That is the default for a positive range that spans a decade.
    """

    def __init__(
        self,
        name: str,
        range: Any,
        *,
        A: Matrix = None,
        E: Matrix = None,
        M: Matrix = None,
        damping: Matrix = None,
        K: Matrix = None,
        log: bool | None = None,
    ) -> None:
        plain = isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII)
        if not plain or keyword.iskeyword(name):
            raise InvalidSystemError(
                f"the parameter {name!r} needs a name that Python and simulators accept: a letter, "
                "followed by up to 39 letters, digits or underscores"
            )
        edges = checks.numeric(f"the range of {name}", range)
        if edges.shape != (2,) or np.iscomplexobj(edges) or not edges[0] < edges[1]:
            raise InvalidSystemError(
                f"the range of {name} must be (low, high) with low < high, not {range!r}"
            )
        low, high = map(float, edges)
        if log and low <= 0:
            raise InvalidSystemError(f"{name} is logarithmic, so its range must be positive")
        given = zip((*FIRST_ORDER_ROLES, *SECOND_ORDER_ROLES), (A, E, M, damping, K), strict=True)
        matrices = {
            role: checks.square(f"{role} of {name}", matrix)
            for role, matrix in given
            if matrix is not None
        }
        if not matrices:
            raise InvalidSystemError(f"{name} changes nothing: give it A or E, or M, damping or K")
        self._name, self._range, self._matrices = name, (low, high), matrices
        self._log = low > 0 and high >= _DECADE * low if log is None else bool(log)

    @property
    def name(self) -> str:
        return self._name

    @property
    def range(self) -> tuple[float, float]:
        return self._range

    @property
    def log(self) -> bool:
        return self._log

    @property
    def matrices(self) -> Mapping[str, Matrix]:
        """Copies of those that were given, by their names."""
        return MappingProxyType({role: P.copy() for role, P in self._matrices.items()})

    def _along(self, shares: Array) -> Array:
        """The values at these shares of the range, on its own scale."""
        low, high = self._range
        values = low * (high / low) ** shares if self._log else low + (high - low) * shares
        return np.asarray(np.where(shares == 1, high, np.clip(values, low, high)))

    def _checked(self, value: Any) -> float:
        (low, high), number = self._range, isinstance(value, Real) and not isinstance(value, bool)
        slack = _EDGE * max(abs(low), abs(high))
        if not (number and low - slack <= value <= high + slack):
            raise InvalidSystemError(
                f"{self._name} = {value!r} is outside its range, {low:g} to {high:g}. A reduced "
                "model holds only there: reduce again with a wider range"
            )
        return float(value)

    def __repr__(self) -> str:
        roles = ", ".join(self._matrices)
        return f"Parameter({self._name!r}, {self._range}, in {roles}, log={self._log})"


class ParametricSystem:
    """A model for a range of values.

    Parameters
    ----------
    system : System
        The model with every parameter at zero, which need not lie in their ranges.
    parameters : list of Parameter

    Examples
    --------
    >>> film = rirka.Parameter("h", (1, 10), A=-1)
    >>> rirka.ParametricSystem(rirka.System(-2, 1, 1), [film]).at(h=3).A.item()
    -5.0
    """

    def __init__(self, system: System, parameters: Iterable[Parameter]) -> None:
        listed = tuple(parameters) if isinstance(parameters, Iterable) else (parameters,)
        if not isinstance(system, System) or not all(isinstance(p, Parameter) for p in listed):
            raise InvalidSystemError("ParametricSystem takes a System and a list of Parameters")
        if not 1 <= len(listed) <= MOST_PARAMETERS:
            raise InvalidSystemError(
                f"a model can have 1 to {MOST_PARAMETERS} parameters, not {len(listed)}"
            )
        if len({parameter.name.lower() for parameter in listed}) < len(listed):
            raise InvalidSystemError("the names of the parameters must differ, in more than case")
        own = system._equations.square
        for parameter in listed:
            for role, matrix in parameter._matrices.items():
                if role not in own:
                    raise InvalidSystemError(
                        f"{parameter.name} has a matrix {role}, but the model is of "
                        f"{ORDER_NAMES[system._equations.degree]}: give it {' or '.join(own)}"
                    )
                if matrix.shape != own[role].shape:
                    raise InvalidSystemError(
                        f"{role} of {parameter.name} must be {checks.shape_text(own[role])} like "
                        f"the model's, but is {checks.shape_text(matrix)}"
                    )
        if system._source.has_sinks and any(map(_is_film, listed)):
            raise InvalidSystemError(
                "a film coefficient changes the heat from the sinks, which only one input for all "
                "of them can follow: give them one temperature, and --ambient (ambient=True)"
            )
        self._system, self._parameters = system, listed

    @property
    def system(self) -> System:
        return self._system

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self._parameters

    @property
    def order(self) -> int:
        return self._system.order

    @property
    def inputs(self) -> int:
        return self._system.inputs

    @property
    def outputs(self) -> int:
        return self._system.outputs

    def at(self, /, **values: float) -> System:
        """The model at a value for each parameter."""
        names = [parameter.name for parameter in self._parameters]
        if unknown := values.keys() - set(names):
            raise InvalidSystemError(
                f"there is no parameter {min(unknown)!r}: the model has {', '.join(names)}"
            )
        if missing := [name for name in names if name not in values]:
            raise InvalidSystemError(f"give a value for {', '.join(missing)} too")
        matrices = self._system._equations.square
        for parameter in self._parameters:
            value = parameter._checked(values[parameter.name])
            for role, term in parameter._matrices.items():
                own = matrices[role]
                same_kind = sp.csc_array(term) if sp.issparse(own) else checks.to_dense(term)
                matrices[role] = own + value * same_kind
        return with_matrices(self._system, matrices)

    def _with_fixed_inputs(self) -> ParametricSystem:
        """A film changes the load of the ambient. As one more node, that has a constant load."""
        system, column = self._system, ambient_input(self._system)
        if column is None or not any(map(_is_film, self._parameters)):
            return self
        high, n = self.at(**{own.name: own.range[1] for own in self._parameters}), system.order
        conductance, masses = _STIFF * abs(high.B[:, column]).sum(), high.E.diagonal()
        fastest = abs(high.A.diagonal()[masses > 0] / masses[masses > 0]).max()
        rises, last = (
            sp.hstack([sp.identity(n), -np.ones((n, 1))]),
            sp.diags(1.0 * (np.arange(n + 1) == n)),
        )

        def grown(matrices: dict[str, Matrix]) -> dict[str, Matrix]:
            sides = {"A": rises, "E": sp.eye(n, n + 1)}
            return {
                role: sides[role].T @ sp.csc_array(P) @ sides[role] for role, P in matrices.items()
            }

        square, B = grown(system._equations.square), np.pad(system.B, ((0, 1), (0, 0)))
        B[:, column] = conductance * last.diagonal()
        A, E = square["A"] - conductance * last, square["E"] + conductance / fastest * last
        whole = system._rebuilt(system.digits, A=A, E=E, B=B, C=np.pad(system.C, ((0, 0), (0, 1))))
        terms = (
            Parameter(p.name, p.range, log=p.log, **grown(p._matrices)) for p in self._parameters
        )
        return ParametricSystem(whole, terms)

    def _values(self, shares: Array) -> dict[str, float]:
        """At a point of the unit cube."""
        pairs = zip(self._parameters, shares, strict=True)
        return {parameter.name: float(parameter._along(share)) for parameter, share in pairs}

    @property
    def _centre(self) -> dict[str, float]:
        return self._values(centre(len(self._parameters)))

    def __repr__(self) -> str:
        names = ", ".join(parameter.name for parameter in self._parameters)
        return f"ParametricSystem(order={self.order}, parameters: {names})"


def ambient_input(system: System) -> int | None:
    if AMBIENT not in system.input_names or system._structure or system.dt:
        return None
    column, ones = system.input_names.index(AMBIENT), np.ones(system.order)
    gaps = abs(system.A @ ones + system.B[:, column])
    return column if (gaps <= _EDGE * (abs(system.A) @ ones)).all() else None


def _is_film(parameter: Parameter) -> bool:
    """Whether it takes heat from a uniform temperature, beyond the rounding of an export."""
    A = parameter._matrices.get("A", np.zeros((1, 1)))
    return bool(abs(A.sum(axis=1)).max() > _EDGE**0.5 * abs(A).max())


def with_matrices(system: System, square: dict[str, Matrix]) -> System:
    """With other values of its parameters, which the load of the ambient follows."""
    if (column := ambient_input(system)) is None:
        return system._rebuilt(system.digits, **square)
    B = system.B.copy()
    B[:, column] = -(square["A"] @ np.ones(system.order))
    return system._rebuilt(system.digits, **square, B=B)._with(source=system._source)


def base_of(model: System | ParametricSystem) -> System:
    """For its ports, names and form."""
    return model.system if isinstance(model, ParametricSystem) else model


def parameters_of(model: System | ParametricSystem) -> tuple[Parameter, ...]:
    return model.parameters if isinstance(model, ParametricSystem) else ()


def values_text(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in values.items())


def centre(dimensions: int) -> Array:
    """Of the unit cube."""
    return np.full(dimensions, 0.5)


def corners(dimensions: int) -> Array:
    """Of the unit cube."""
    return np.array(list(itertools.product((0.0, 1.0), repeat=dimensions)))


def spread(count: int, dimensions: int, offset: float) -> Array:
    """Points that fill the unit cube evenly, and each of its edges in equal steps. Other offsets
    give other points."""
    root = 2.0
    for _ in range(40):  # the golden ratio of this dimension
        root = (1 + root) ** (1 / (dimensions + 1))
    scattered = (
        offset + np.arange(1, count + 1)[:, None] / root ** np.arange(1, dimensions + 1)
    ) % 1
    return np.asarray((scattered.argsort(axis=0).argsort(axis=0) + offset) / count)


def measuring_values(dimensions: int) -> Array:
    """Those at which a mean over the range is measured on the full model."""
    return spread(12 + 6 * dimensions, dimensions, 0.41)
