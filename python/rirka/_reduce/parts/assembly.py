"""Ties parts together at their ports."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.linalg import norm

from ..._errors import InvalidSystemError, needs_structure
from ..._io.unknowns import listed_names
from ..._model.digits import AtMost
from ..._model.foreign import as_system
from ..._model.interface import PortName
from ..._model.result import Result
from ..._model.source import Source
from ..._model.system import System
from ..._prepare.second_order import find_second_order
from ..._types import Array, Matrix

GROUND = "ground"
#: A tie that differs from a combination of the others by less than this share says nothing new.
_REDUNDANT = 1e-10
#: Places count as the same within this share of the largest coordinate.
_SAME_PLACE = 1e-6


def structure_of(given: Any, purpose: str) -> System:
    """One that was saved in first-order form is found again."""
    system = as_system(given)
    if found := find_second_order(system):
        return found.system._labelled_as(system)
    if not system._structure:
        raise needs_structure(purpose)
    return system


def join(parts: Mapping[str, Any], connections: Iterable[Any]) -> System:
    """One structure from several, full or reduced, whose tied ports move alike.

    Parameters
    ----------
    parts : dict
        A structure or a superelement for each name.
    connections : list of pairs
        Such as ``("arm.TIP", "base.TOP")``. Each end is a part, a dot, and the name of an input or
        of the set that has several; or ``(part, number)``, counting from 0; or ``"ground"``.

    Returns
    -------
    System
        With the ports that were not tied, under the names of their parts.

    Examples
    --------
    >>> spring = rirka.System.from_second_order(1, 0, 4, [[1]], [[1], [2]])
    >>> both = rirka.join({"a": spring, "b": spring}, [(("a", 0), ("b", 0))])
    >>> both.second_order.K.toarray().tolist()
    [[8.0]]
    """
    if not (isinstance(parts, Mapping) and parts and all(isinstance(name, str) for name in parts)):
        raise InvalidSystemError("parts must be a dict, with a structure for each name")
    whole = _SideBySide({name: _part(name, part) for name, part in parts.items()})
    listed = connections.items() if isinstance(connections, Mapping) else connections
    ties = [pair for connection in listed for pair in whole.ties(connection)]
    return whole.tied(ties)


def _part(name: str, given: Any) -> System:
    if isinstance(given, Result) and given.summary is None:
        raise InvalidSystemError(
            f"{name} is a result of reduce, which holds only for loads, and can make an assembly "
            "unstable: reduce the part with superelement"
        )
    system = structure_of(given, f"the part {name}")
    if system.D.any():
        raise InvalidSystemError(f"the part {name} has a feedthrough, which no tie can follow")
    return system


@dataclass
class _SideBySide:
    parts: dict[str, System]

    def __post_init__(self) -> None:
        each = self.parts.items()
        #: For each input and each output: its part, and its own name.
        self._inputs = [(k, name) for k, own in each for name in own._port_names[0]]
        self._outputs = [(k, name) for k, own in each for name in own._port_names[1]]
        self._places = np.vstack([_places_of(own) for own in self.parts.values()])

    def ties(self, connection: Any) -> list[tuple[int, int | None]]:
        """Pairs of inputs. The ground is None."""
        if (
            isinstance(connection, str)
            or not isinstance(connection, Iterable)
            or len(ends := list(connection)) < 2
        ):
            raise InvalidSystemError(f"a connection is a pair of ports, not {connection!r}")
        ports = [self._ports(end) for end in ends if end != GROUND]
        if len(ports) < len(ends):
            return [(k, None) for own in ports for k in own]
        text = " and ".join(map(str, ends))
        return [pair for other in ports[1:] for pair in self._matched(ports[0], other, text)]

    def _parted(self, end: Any) -> tuple[str, Any]:
        """The name of a part may hold a dot too, and then the longest counts."""
        if isinstance(end, tuple | list) and len(end) == 2 and end[0] in self.parts:
            return end[0], end[1]
        for part in sorted(self.parts, key=len, reverse=True):
            if isinstance(end, str) and end.startswith((f"{part}.", f"{part}:")):
                return part, end[len(part) + 1 :]
        raise InvalidSystemError(
            f"{end!r} names no part: expected PART.PORT, with one of {', '.join(self.parts)}"
        )

    def _ports(self, end: Any) -> list[int]:
        part, port = self._parted(end)
        own = {k: name for k, (owner, name) in enumerate(self._inputs) if owner == part}
        if isinstance(port, Integral):
            found = list(own)[int(port) :][: int(port) >= 0]
        else:
            found = [k for k in own if own[k] == port] or [
                k for k in own if str(port).upper() in _aliases(own[k])
            ]
        if not found:
            raise InvalidSystemError(
                f"{part} has no input {port}, only {listed_names([*own.values()])}"
            )
        return found

    def _matched(
        self, first: list[int], second: list[int], text: str
    ) -> list[tuple[int, int | None]]:
        """By their directions, and by their places relative to each end's middle."""
        if len(first) != len(second):
            raise InvalidSystemError(
                f"{text} have {len(first)} and {len(second)} ports: tie equally many"
            )
        a, b = (
            np.array([PortName.of(self._inputs[k][1]).direction for k in end])
            for end in (first, second)
        )
        if a.all() and b.all() and sorted(a) != sorted(b):
            raise InvalidSystemError(
                f"{text} have the directions {np.unique(a).tolist()} and "
                f"{np.unique(b).tolist()}: tie ports of the same motion"
            )
        P, Q = (self._places[end] - self._places[end].mean(axis=0) for end in (first, second))
        gaps, order = norm(P[:, None] - Q, axis=2), np.arange(len(a))
        costs = gaps if np.isfinite(gaps).all() else (order[:, None] - order) ** 2.0
        other = np.where((a[:, None] != b) & a.all() & b.all(), np.inf, costs)
        from scipy.optimize import linear_sum_assignment  # slow to import

        match = linear_sum_assignment(other)[1]
        if gaps[order, match].max() > _SAME_PLACE * abs(np.nan_to_num(self._places)).max():
            raise InvalidSystemError(
                f"the nodes of {text} do not lie on each other: use :rigid or :mean for both"
            )
        return [(k, second[j]) for k, j in zip(first, match, strict=True)]

    def tied(self, ties: list[tuple[int, int | None]]) -> System:
        structures = [own._structure for own in self.parts.values() if own._structure]
        M, damping, K, B, C, Cv = (
            sp.csc_array(sp.block_diag(own)) for own in zip(*structures, strict=True)
        )
        gaps = sp.lil_array((len(self._inputs), len(ties)))
        for column, (k, other) in enumerate(ties):
            gaps[k, column] = 1
            if other is not None:
                gaps[other, column] -= 1
        # An assembly with no other ports keeps those of its joints.
        used = {k for pair in ties for k in pair}
        inputs = [k for k in range(len(self._inputs)) if k not in used] or [
            k for k, other in ties if other is not None
        ]
        if not inputs:
            raise InvalidSystemError("all ports are tied to the ground: leave at least one free")
        twins = np.zeros(C.shape[0], bool)
        for k in set(range(len(self._inputs))) - set(inputs):
            twins |= _sensing(C, B[:, [k]])
        outputs = np.flatnonzero(~twins | twins.all())
        digits = min(own.digits for own in self.parts.values())
        apart = System.from_second_order(
            M, damping, K, B[:, inputs], C[outputs], Cv=Cv[outputs], digits=AtMost(digits)
        )
        names = (
            [".".join(ports[k]) for k in kept]
            for ports, kept in ((self._inputs, inputs), (self._outputs, outputs))
        )
        hertz = any(own._hertz for own in self.parts.values())
        apart = apart.named(*names)._with(
            hertz=hertz, as_structure=True, source=Source(places=self._places[inputs])
        )
        return apart._projected(_allowed(B @ sp.csc_array(gaps))) if ties else apart


def _places_of(part: System) -> Array:
    places = part._source.places
    return np.full((part.inputs, 3), np.nan) if places is None else places


def _sensing(C: Matrix, load: Matrix) -> Array:
    """A mask of the outputs that are the displacement at this load."""
    gaps = abs(C.T - load[:, [0] * C.shape[0]]).max(axis=0).toarray().ravel()
    return np.asarray(gaps < _SAME_PLACE * abs(load).max())


def _aliases(name: str) -> list[str]:
    """In capitals: of the port, and of all those at its place."""
    place, _, direction, kind = PortName.of(name.upper())
    return [name.upper(), place, f"{place}:{kind.upper() or 'NODES'}", f"{place}.{direction}"]


def _allowed(gaps: Matrix) -> Matrix:
    """The motions that close the gap of each column. One unknown gives way for each."""
    rows = np.unique(sp.csc_array(gaps).indices)
    G = gaps[rows].toarray().T
    R, order = la.qr(G / (norm(G, axis=1, keepdims=True) + 1e-300), mode="r", pivoting=True)
    rank = int((abs(R.diagonal()) > _REDUNDANT).sum())
    follows: Array = la.solve_triangular(R[:rank, :rank], R[:rank, rank:])
    identity = sp.identity(gaps.shape[0], format="csc")
    gone, leading = identity[:, rows[order[:rank]]], identity[:, rows[order[rank:]]]
    shapes = sp.csc_array(identity - gone @ sp.csc_array(follows) @ leading.T)
    return shapes[:, np.setdiff1d(np.arange(gaps.shape[0]), rows[order[:rank]])]
