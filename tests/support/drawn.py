"""Seeded beams, solids, chains and lines, as programs export them, and a judge of their results."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import rirka
import scipy.linalg as la
import scipy.sparse as sp
from numpy.random import Generator
from rirka._model.solid import steel_block

from .generated import ladder
from .modal import Array, Modal

#: Errors below this are beyond the reference, which subtracts squares.
REFERENCE_FLOOR = 3e-7


@dataclass(frozen=True)
class Drawn:
    label: str
    system: rirka.System
    truth: Modal
    order: int


#: M, K, and a mask of the fixed unknowns.
Mesh = tuple[Any, Any, Array]


def beam_matrices(lengths: Array, bending: Array, density: Array) -> tuple[Any, Any]:
    """Hermite elements: a deflection and a rotation at each node."""
    stiffness = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    inertia = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    n = 2 * len(lengths) + 2
    M, K = np.zeros((2, n, n))
    for k, h in enumerate(lengths):
        arms, at = np.outer([1, h, 1, h], [1, h, 1, h]), slice(2 * k, 2 * k + 4)
        M[at, at] += density[k] * h / 420 * arms * inertia
        K[at, at] += bending[k] / h**3 * arms * stiffness
    return sp.csc_array(M), sp.csc_array(K)


def _beam(random: Generator) -> Mesh:
    count = int(10 ** random.uniform(0.8, 2.2))
    side = 0.02 * random.uniform(0.8, 1.25, count) ** random.integers(2)
    lengths = np.full(count, random.uniform(0.5, 3) / count)
    M, K = beam_matrices(lengths, 210e9 * side**4 / 12, 7850 * side**2)
    fixed = [[0, 1], [0, 2 * count], [0, 1, 2 * count, 2 * count + 1]][random.integers(3)]
    return M, K, np.isin(np.arange(2 * count + 2), fixed)


def _solid(random: Generator) -> Mesh:
    cells = (int(random.integers(3, 13)), int(random.integers(1, 3)), int(random.integers(1, 3)))
    M, _, K = steel_block(cells, clamped=False)._second_order or ()
    return M, K, np.arange(M.shape[0]) < M.shape[0] // (cells[0] + 1)


def _chain(random: Generator) -> Mesh:
    n = int(10 ** random.uniform(1.2, 2.5))
    stretch = sp.diags([-1.0, 1.0], [0, 1], shape=(n - 1, n))
    K = stretch.T @ sp.diags(1e6 * random.uniform(0.7, 1.4, n - 1)) @ stretch
    masses = random.uniform(0.7, 1.4, n)
    if random.random() < 0.3:
        masses[2::3] = 0
    return sp.csc_array(sp.diags(masses)), sp.csc_array(K), np.arange(n) == 0


MESHES: dict[str, Callable[[Generator], Mesh]] = {"beam": _beam, "solid": _solid, "chain": _chain}
KINDS = (*MESHES, "line")


def _damping(
    random: Generator, M: Any, K: Any, free: Array, spots: Array
) -> tuple[str, Any, float]:
    """Its name, its part without K, and the multiple of K."""
    slowest = la.eigh(*(P[free][:, free].toarray() for P in (M, K)), eigvals_only=True)[-1] ** -0.5
    ratio = 10 ** random.uniform(-5, -1.3)
    rest, beta = ratio * slowest * M, ratio / slowest * 10 ** random.uniform(-2, 0)
    name = ["rayleigh", "rayleigh", "dampers", "gyroscopic"][random.integers(4)]
    if name == "dampers":
        chosen = random.choice(spots, 2, replace=False)
        sizes = 0.02 * slowest * M.diagonal()[chosen] * len(spots)
        rest = rest + sp.csc_array((sizes, (chosen, chosen)), shape=M.shape)
    if name == "gyroscopic":
        i, j = spots[:-1], spots[1:]
        sizes = 0.2 * slowest * np.sqrt(M.diagonal()[i] * M.diagonal()[j])
        spin = sp.csc_array((sizes, (i, j)), shape=M.shape)
        rest = rest + spin - spin.T
    return f"{name} {ratio:.0e}", rest, beta


def _structure(kind: str, random: Generator) -> tuple[str, rirka.System, Modal]:
    M, K, fixed = MESHES[kind](random)
    free, n = ~fixed, len(fixed)
    spots = np.flatnonzero(free & (M.diagonal() > 0) & ((np.arange(n) % 2 == 0) | (kind != "beam")))
    name, rest, beta = _damping(random, M, K, free, spots)
    B, C = (np.eye(n)[random.choice(spots, random.integers(1, 4))] for _ in range(2))
    velocity = random.random() < 0.25
    # Other units of length, mass and time.
    force, rate = 10.0 ** random.choice([0, 0, -3, 3, 6]), 10.0 ** random.choice([0, 0, -3, 3])
    M, rest, K, beta = force * M / rate**2, force * rest / rate, force * K, beta / rate
    ports = (B.T, C * (not velocity), C * velocity)

    def cut(*matrices: Any) -> list[Any]:
        return [
            *(P[free][:, free] for P in matrices),
            ports[0][free],
            *(P[:, free] for P in ports[1:]),
        ]

    parts = cut(M, rest + beta * K, K)
    truth = Modal.of_structure(*parts)
    support = ["removed", "penalty", "unit rows"][random.integers(3)]
    if support == "penalty":
        K = K + sp.diags(fixed * K.diagonal().max() * 10.0 ** random.choice([10, 13, 16, 20, 36]))
        parts = [M, rest + beta * K, K, *ports]
    if support == "unit rows":
        keep, ones = sp.diags(1.0 * free), sp.diags(1.0 * fixed)
        M, damping, K = (keep @ P @ keep for P in (M, rest + beta * K, K))
        parts = [M + random.integers(2) * ones, damping, K + ones, *ports]
    system = rirka.System.from_second_order(*parts[:5], Cv=parts[5])
    if saved := random.random() < 0.3:
        system = rirka.System(system.A, system.B, system.C, E=system.E)
    traits = [name, support, *["velocity"] * velocity, *["first order"] * saved]
    return ", ".join(traits), system, truth


def line(sections: int, loss: float, random: Generator) -> tuple[rirka.System, Modal]:
    system = ladder(sections, loss, random)
    root = system.E.diagonal()[:, None] ** -0.5
    ports = root * system.B
    return system, Modal.of_matrices(root * system.A.toarray() * root.T, ports, ports.T)


def draw(seed: int) -> Drawn:
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    if kind == "line":
        loss = 10 ** random.uniform(-2, 0.5)
        traits, (system, truth) = (
            f"{loss:.1g} ohm",
            line(int(10 ** random.uniform(1.3, 2.5)), loss, random),
        )
    else:
        traits, system, truth = _structure(kind, random)
    order = int(random.integers(2, min(25, len(truth.poles) // 2)))
    return Drawn(f"{kind}, {system.order} states, r = {order}, {traits}", system, truth, order)


def reduced(
    system: rirka.System, order: int, threads: int | None
) -> tuple[rirka.Result, float, bool]:
    """With its `h2_error`, and whether either has warned of its accuracy."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = rirka.reduce(system, order, threads=threads)
        measured = rirka.h2_error(system, result, threads=threads)
    return result, measured, any(warning.category is rirka.AccuracyWarning for warning in caught)


def faults(drawn: Drawn, threads: int | None = None) -> list[str]:
    """What is wrong with the reduction. A warning is listed too, and excuses what it warns of."""
    try:
        result, measured, warned = reduced(drawn.system, drawn.order, threads)
    except rirka.RirkaError as error:
        return [f"refused: {error}"]
    true, slack = drawn.truth.error_of(result.rom), REFERENCE_FLOOR
    peer = min(
        drawn.truth.balanced_truncation_error(drawn.order),
        drawn.truth.modal_truncation_error(drawn.order),
    )
    checks = {
        "unconverged": not result.converged,
        "warned": warned,
        f"worse than truncation: {true:.5g} against {peer:.5g}": not warned
        and true > 1.001 * peer + slack,
        f"estimate off: {result.error_estimate:.3g} for {true:.3g}": not warned
        and not (true - slack) / 2 <= result.error_estimate <= 2 * (true + slack),
        f"h2_error off: {measured:.4g} for {true:.4g}": not warned
        and abs(measured - true) > 0.01 * true + slack,
    }
    return [fault for fault, found in checks.items() if found]
