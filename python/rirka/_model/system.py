"""The model: validated matrices that cannot change."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._errors import InvalidSystemError
from .._types import Array, Matrix
from . import checks
from .digits import AtMost, checked_digits, pencil_digits, structure_digits
from .equations import FirstOrder, Structure
from .source import Source


def _upward() -> Any:
    """Late, because the layers that compute import System."""
    from .. import _methods

    return _methods


def _frozen(matrix: Matrix) -> Matrix:
    for array in (matrix.data, matrix.indices, matrix.indptr) if sp.issparse(matrix) else (matrix,):
        array.flags.writeable = False
    return matrix


def _view(matrix: Matrix) -> Matrix:
    """A new handle on the same read-only data, so that resizing it leaves the system alone."""
    if not sp.issparse(matrix):
        return matrix.view()
    view = copy(matrix)
    view.has_canonical_format = True
    return view


def _unify(matrices: dict[str, Matrix]) -> None:
    """All real, or all complex if any has an imaginary part."""
    is_complex = any(np.iscomplexobj(M) and abs(M.imag).max() > 0 for M in matrices.values())
    for name, M in matrices.items():
        if np.iscomplexobj(M) != is_complex:
            matrices[name] = M.astype(complex) if is_complex else M.real.copy()


class SecondOrder(dict[str, Matrix]):
    """Its entries are attributes too."""

    def __getattr__(self, name: str) -> Matrix:
        if name not in self:
            raise AttributeError(name)
        return self[name]


class System:
    """The linear model ``E x' = A x + B u``, ``y = C x + D u``.

    Parameters
    ----------
    A, E : (n, n) array or sparse matrix
        ``E`` defaults to the identity, and may be singular.
    B : (n, m) array or sparse matrix
    C : (p, n) array or sparse matrix
    D : (p, m) array, optional
    dt : float, optional
        The sampling time of ``E x[k+1] = A x[k] + B u[k]``, or True if it is unspecified.
    digits : int, optional
        The significant digits of the entries. By default, the model's own evidence decides.

    The matrices are copied, and all become float64, or complex128 if any has an imaginary part.

    Examples
    --------
    >>> rirka.System(-2, 1, 1).transfer(0).real.item()
    0.5
    """

    __slots__ = (
        "_as_structure",
        "_digits",
        "_dt",
        "_hertz",
        "_matrices",
        "_names",
        "_second_order",
        "_source",
    )
    _names: tuple[tuple[str, ...], tuple[str, ...]]
    _dt: float | None
    #: None until they are given or asked for.
    _digits: int | None
    #: Its unit of time is known to be the second, so reports and pictures speak hertz.
    _hertz: bool
    #: Files and pyMOR get its M, damping and K, and not the first-order form.
    _as_structure: bool
    _matrices: dict[str, Matrix]
    _second_order: tuple[Matrix, ...] | None
    #: Files and pickles hold only the places of a superelement.
    _source: Source

    def __init__(
        self,
        A: Matrix,
        B: Matrix,
        C: Matrix,
        D: Matrix = None,
        E: Matrix = None,
        *,
        dt: float | None = None,
        digits: int | None = None,
    ) -> None:
        A = checks.square("A", A)
        n = A.shape[0]
        B = checks.port("B", B, n, 0)
        C = checks.port("C", C, n, 1)
        if E is None:
            E = sp.identity(n, format="csc") if sp.issparse(A) else np.eye(n)
        matrices = {
            "A": A,
            "B": B,
            "C": C,
            "D": checks.feedthrough(D, C.shape[0], B.shape[1]),
            "E": checks.square("E", E, n),
        }
        _unify(matrices)
        self.__setstate__(
            (matrices, None, checks.sampling_time(dt), ((), ()), checked_digits(digits))
        )

    @classmethod
    def from_second_order(
        cls,
        M: Matrix,
        damping: Matrix,
        K: Matrix,
        B: Matrix,
        C: Matrix,
        D: Matrix = None,
        *,
        Cv: Matrix = None,
        digits: int | None = None,
    ) -> System:
        """The model ``M q'' + damping q' + K q = B u``, ``y = C q + Cv q' + D u``.

        Its state is ``[q; q']``, but its solves factorize ``s^2 M + s damping + K`` at size n.
        """
        M = checks.square("M", M)
        n = M.shape[0]
        parts = (M, checks.square("damping", damping, n), checks.square("K", K, n))
        B = checks.port("B", B, n, 0)
        C = checks.port("C", C, n, 1)
        Cv = np.zeros_like(C) if Cv is None else checks.port("Cv", Cv, n, 1)
        if Cv.shape != C.shape:
            raise InvalidSystemError(
                f"Cv must be {checks.shape_text(C)} like C, but is {checks.shape_text(Cv)}"
            )
        matrices = {
            "B": np.vstack([np.zeros_like(B), B]),
            "C": np.hstack([C, Cv]),
            "D": checks.feedthrough(D, C.shape[0], B.shape[1]),
            **{role: checks.for_core(P) for role, P in zip("MdK", parts, strict=True)},
        }
        _unify(matrices)
        system, parts = object.__new__(cls), tuple(map(matrices.pop, "MdK"))
        system.__setstate__((matrices, parts, None, ((), ()), checked_digits(digits)))
        return system

    def _square(self, role: str) -> Matrix:
        """A structure's are built when they are first asked for."""
        if role not in self._matrices:
            assert self._second_order
            M, damping, K = self._second_order
            identity = sp.identity(M.shape[0], M.dtype, "csc")
            blocks = (
                [[None, identity], [-K, -damping]] if role == "A" else [[identity, None], [None, M]]
            )
            self._matrices[role] = _frozen(checks.numeric(role, sp.bmat(blocks)))
        return _view(self._matrices[role])

    @property
    def A(self) -> Matrix:
        return self._square("A")

    @property
    def B(self) -> Matrix:
        return _view(self._matrices["B"])

    @property
    def C(self) -> Matrix:
        return _view(self._matrices["C"])

    @property
    def D(self) -> Matrix:
        return _view(self._matrices["D"])

    @property
    def E(self) -> Matrix:
        return self._square("E")

    @property
    def second_order(self) -> SecondOrder | None:
        """Of a structure: M, damping, K, B, C and Cv, as `from_second_order` takes them."""
        parts = self._structure
        return parts and SecondOrder(
            parts._asdict() | {k: P.copy() for k, P in parts.square.items()}
        )

    @property
    def _structure(self) -> Structure | None:
        """For what only a structure can do."""
        if not self._second_order:
            return None
        (M, damping, K), B, C, n = self._second_order, self.B, self.C, self.order // 2
        return Structure(M, damping, K, B[n:], C[:, :n], C[:, n:])

    @property
    def _equations(self) -> FirstOrder | Structure:
        return self._structure or FirstOrder(self.A, self.E, self.B, self.C)

    @property
    def _interface_places(self) -> Array | None:
        places = self._source.places
        return (
            places
            if self._as_structure and places is not None and np.isfinite(places).any()
            else None
        )

    @property
    def dt(self) -> float | None:
        """The sampling time; None in continuous time."""
        return self._dt

    @property
    def digits(self) -> int:
        """The significant digits of the entries: 16, unless they were rounded to fewer."""
        digits = self._digits or AtMost(
            structure_digits(*self._second_order[::2])
            if self._second_order
            else pencil_digits(self.A, self.E, bool(self.dt))
        )
        object.__setattr__(self, "_digits", digits)
        return digits

    @property
    def order(self) -> int:
        """The number of states, n."""
        return int(self.B.shape[0])

    @property
    def inputs(self) -> int:
        return int(self.B.shape[1])

    @property
    def outputs(self) -> int:
        return int(self.C.shape[0])

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.B)

    @property
    def input_names(self) -> tuple[str, ...]:
        """Empty if the inputs have none."""
        return self._names[0]

    @property
    def output_names(self) -> tuple[str, ...]:
        return self._names[1]

    @property
    def _port_names(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Of the inputs and the outputs, which are numbered if they have none."""
        inputs = self.input_names or tuple(f"u{k + 1}" for k in range(self.inputs))
        return inputs, self.output_names or tuple(f"y{k + 1}" for k in range(self.outputs))

    def named(self, inputs: Sequence[str] = (), outputs: Sequence[str] = ()) -> System:
        """The same model with these names for its ports."""
        names = (
            checks.names("inputs", inputs, self.inputs),
            checks.names("outputs", outputs, self.outputs),
        )
        return self._with(names=names)

    def _with(
        self,
        *,
        names: Any = None,
        digits: int | None = None,
        hertz: bool = False,
        as_structure: bool = False,
        source: Source | None = None,
    ) -> System:
        other = object.__new__(System)
        labels = names or self._names, checked_digits(digits) or self._digits, hertz or self._hertz
        other.__setstate__((*self.__getstate__()[:3], *labels, as_structure or self._as_structure))
        object.__setattr__(other, "_source", source or self._source)
        return other

    def _rebuilt(self, digits: int | None, **changes: Matrix) -> System:
        """Of the same kind and with the same labels, around other matrices. Without another B, the
        unknowns are taken to be the same."""
        parts = self._equations._asdict() | {"D": self.D, "digits": digits} | changes
        other = System.from_second_order(**parts) if "M" in parts else System(**parts, dt=self.dt)
        return other._labelled_as(self)._with(
            as_structure=self._as_structure, source=None if "B" in changes else self._source
        )

    def _projected(self, shapes: Matrix) -> System:
        """Its unknowns are the factors of these columns."""
        own = self._equations
        square = {role: shapes.T @ (P @ shapes) for role, P in own.square.items()}
        outputs = {name: P @ shapes for name, P in own._asdict().items() if name in ("C", "Cv")}
        other = self._rebuilt(self._digits, **square, **outputs, B=shapes.T @ own.B)
        return other._with(source=self._source.behind(shapes))

    def _selected(self, kept: Array) -> System:
        """With only the unknowns in this mask: the displacements of a structure, or the states."""
        return self._projected(sp.csc_array(sp.identity(len(kept), format="csc")[:, kept]))

    def _labelled_as(self, other: System) -> System:
        """With its names for the ports, and its unit of frequency."""
        return self._with(names=other._names, hertz=other._hertz)

    def _frequency_text(self, omega: float, digits: int) -> str:
        size, unit = (omega / math.tau, "Hz") if self._hertz else (omega, "rad per time unit")
        return f"{float(f'{size:.{digits}g}'):g} {unit}"

    def shifted(self, alpha: float) -> System:
        """The model with ``A - alpha E``: every pole moves left by ``alpha``."""
        parts = self.A - alpha * self.E, self.B, self.C, self.D, self.E
        return (
            System(*parts, dt=self.dt, digits=self.digits)
            ._labelled_as(self)
            ._with(source=None if self._structure else self._source)
        )

    def transfer(self, s: ArrayLike) -> Array:
        """``C (sE - A)^-1 B + D``, of shape ``s.shape + (p, m)``. In discrete time, s is z."""
        return np.asarray(_upward().transfer(self, s))

    def poles(self, count: int | None = None) -> Array:
        """The finite poles by size: all (up to 5000 states), or the ``count`` nearest zero."""
        return np.asarray(_upward().poles(self, count))

    def simulate(
        self, t: ArrayLike, u: Any, *, x0: ArrayLike | None = None, states: bool = False
    ) -> Any:
        """The outputs, of shape ``(len(t), p)``, from rest or from ``x0``.

        ``u`` is a constant, an array with a row for each time, or a function of time, and is
        taken as linear between the times. With ``states=True`` returns ``(y, x)``.
        """
        y, x = _upward().simulate(self, t, u, x0, states)
        return (y, x) if states else y

    def to_control(self) -> Any:
        """A python-control ``StateSpace``."""
        return _upward().to_control(self)

    def to_scipy(self) -> Any:
        """A ``scipy.signal.StateSpace``."""
        return _upward().to_scipy(self)

    def to_pymor(self, *, second_order: bool | None = None) -> Any:
        """A pyMOR ``LTIModel``, or a ``SecondOrderModel``: by default, for a reduced structure."""
        return _upward().to_pymor(self._in_form(second_order))

    def _in_form(self, second_order: bool | None) -> System:
        """As it is to be handed on."""
        if second_order and not self._second_order:
            raise InvalidSystemError(
                "second_order needs a structure, from System.from_second_order, a file with M and "
                "K, or reduce(..., second_order=True)"
            )
        other = self._with()
        if second_order is not None:
            object.__setattr__(other, "_as_structure", bool(second_order))
        return other

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a System cannot be changed: build a new one")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getstate__(self) -> tuple[Any, ...]:
        labels = self._names, self._digits and int(self._digits), self._hertz, self._as_structure
        shown = isinstance(self._digits, AtMost)
        return self._matrices, self._second_order, self._dt, *labels, shown, self._interface_places

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        # The first release had no sampling time and no names, and the second none of the others.
        object.__setattr__(self, "_as_structure", len(state) > 6 and state[6])
        object.__setattr__(self, "_hertz", len(state) > 5 and state[5])
        digits = state[4] if len(state) > 4 else None
        object.__setattr__(self, "_digits", AtMost(state[4]) if any(state[7:8]) else digits)
        object.__setattr__(self, "_dt", state[2] if len(state) > 2 else None)
        object.__setattr__(self, "_names", state[3] if len(state) > 3 else ((), ()))
        object.__setattr__(self, "_matrices", {name: _frozen(M) for name, M in state[0].items()})
        object.__setattr__(self, "_second_order", state[1])
        object.__setattr__(self, "_source", Source(places=state[8] if len(state) > 8 else None))

    def __repr__(self) -> str:
        traits = ["complex" if self.is_complex else "real"]
        traits.append("sparse" if self._second_order or sp.issparse(self.A) else "dense")
        if self._second_order:
            traits.append("second order")
        if self.dt:
            traits.append(f"dt={self.dt}")
        return (
            f"System(order={self.order}, inputs={self.inputs}, outputs={self.outputs}, "
            f"{', '.join(traits)})"
        )
