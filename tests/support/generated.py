"""Engineering models in SI units, beyond the package's examples."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import rirka
import scipy.sparse as sp


def _elements(lengths: Any, weights: Any = 1.0) -> tuple[Any, Any]:
    """The mass and the stiffness of linear elements on a line."""
    steps = sp.diags([-1.0, 1.0], [0, 1], shape=(len(lengths), len(lengths) + 1))
    means, sizes = abs(steps) / 2, sp.diags(weights * lengths)
    mass = means.T @ sizes @ means + steps.T @ sizes @ steps / 12
    return mass, steps.T @ sp.diags(weights / lengths) @ steps


def _tensor(*factors: Any) -> Any:
    return reduce(lambda a, b: sp.kron(a, b, format="csr"), factors)


def chip(sources: int, film: float = 50.0) -> rirka.System:
    """Silicon on copper, 20 x 20 x 3 mm, cooled from below. Watts in and kelvin out, on top."""
    mass, stiffness = _elements(np.full(24, 0.02 / 24))
    layers, silicon = np.full(10, 3e-4), np.arange(10) >= 8
    capacity = _elements(layers, np.where(silicon, 1.6e6, 3.4e6))[0]
    along, across = _elements(layers, np.where(silicon, 130.0, 390.0))
    across = across + sp.diags(film * np.eye(11)[0])
    K = _tensor(sp.kron(stiffness, mass) + sp.kron(mass, stiffness), along)
    nodes = np.linspace(0, 0.02, 25)
    centres = np.random.default_rng(1).uniform(0.002, 0.018, (sources, 2, 1))
    spots = [
        np.kron(np.kron(x, y), np.eye(11)[10]) for x, y in np.exp(-1e6 * (nodes - centres) ** 2)
    ]
    B = np.column_stack([spot / spot.sum() for spot in spots])
    return rirka.System(-K - _tensor(mass, mass, across), B, B.T, E=_tensor(mass, mass, capacity))


def supply(side: int) -> rirka.System:
    """A square RC mesh with twelve inductive feeds. Four currents in, their voltages out."""
    random, count = np.random.default_rng(0), side**2
    steps, same = sp.diags([-1.0, 1.0], [0, 1], shape=(side - 1, side)), sp.identity(side)
    wires = sp.vstack([_tensor(steps, same), _tensor(same, steps)])
    conductance = wires.T @ sp.diags(random.uniform(5, 20, wires.shape[0])) @ wires
    taps = sp.identity(count + 12, format="csc")[:, random.choice(count, 16, replace=False)]
    feeds, B = taps[:count, :12], taps[:, 12:].toarray()
    A = sp.bmat([[-conductance, -feeds], [feeds.T, -0.02 * sp.identity(12)]])
    storage = np.r_[random.uniform(5e-13, 2e-12, count), random.uniform(1e-10, 5e-10, 12)]
    return rirka.System(A, B, B.T, E=sp.diags(storage))


def ladder(sections: int, loss: float, seed: Any = 0) -> rirka.System:
    """An RLC line in henry and farad, with a port at each end."""
    random = np.random.default_rng(seed)
    storage = np.concatenate([random.uniform(0.5, 2, sections) * unit for unit in (1e-12, 1e-9)])
    steps, ones = sp.diags([1.0, -1.0], [0, -1], shape=(sections,) * 2), sp.identity(sections)
    A = sp.bmat([[-1e-3 * loss * ones, -steps], [steps.T, -loss * ones]], format="csc")
    B = sp.identity(2 * sections, format="csc")[:, [0, sections - 1]].toarray()
    return rirka.System(A, B, B.T, E=sp.diags(storage))


GENERATORS: dict[str, Callable[[int], rirka.System]] = {"chip": chip, "supply": supply}


def triple_chain(length: int = 500) -> rirka.System:
    """Truhar and Veselic's: three rows of masses that meet in a last one, with three dampers."""
    line, end = sp.diags([-1, 2.0, -1], [-1, 0, 1], (length, length)), np.eye(length)[:, -1:]
    springs, n = (10, 20, 1), 3 * length + 1
    joints = np.vstack([-k * end for k in springs])
    K = sp.bmat([[sp.block_diag([k * line for k in springs]), joints], [joints.T, [[81.0]]]])
    M = sp.diags(np.r_[np.repeat([1.0, 2, 3], length), 10])
    dampers = sp.diags(5.0 * np.isin(range(n), [0, length - 1, 2 * length]))
    return rirka.System.from_second_order(M, 0.002 * (M + K) + dampers, K, np.ones(n), np.ones(n))
