"""Seeded combinations of the classes of model and the goals, judged by poles and residues.

Each model is drawn in modal form, where its parts are known, and then mixed by sparse matrices.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import rirka
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.random import Generator

from .modal import Array, Modal

KINDS = ("plain", "error", "match_dc", "band", "weights", "keep_below")
_CLASSES = ("singular", "second order", "discrete", "unstable", "marginal", "complex")
#: The quadrature of the judge resolves no smaller error.
_FLOOR = 1e-6
_DT, _BAND, _SLOW = 0.02, (0.5, 8.0), 0.01


@dataclass(frozen=True)
class Drawn:
    label: str
    system: rirka.System
    options: dict[str, Any]
    #: The part that is reduced, and the whole response.
    rest: Modal
    response: Any
    has_steady_state: bool


def _values(model: Modal, points: Array) -> Array:
    return np.asarray(model.C / (points[:, None, None] - model.poles) @ model.B)


def _mixer(random: Generator, n: int) -> Any:
    return sp.csr_array(sp.identity(n) + 0.3 * sp.diags(random.uniform(-1, 1, n - 1), 1))


def _ports(random: Generator, sizes: Array, is_complex: bool) -> tuple[Array, Array]:
    """Faster modes weigh less, as in a physical model."""
    draws = random.standard_normal((2, 2, len(sizes), random.integers(1, 4)))
    B, C = (draws[0] + 1j * draws[1] if is_complex else draws[0]) / (1 + sizes[:, None])
    return B, C.T


def _structure(
    random: Generator, n: int, traits: set[str]
) -> tuple[rirka.System, Array, Array, Array, Array]:
    """With the modal A, E, B and C."""
    omega = 10 ** random.uniform(0, 2, n // 2)
    mass, damping, stiffness = omega**0, omega * random.uniform(0.1, 0.8, len(omega)), omega**2
    B, C = _ports(random, omega, "complex" in traits)
    if "unstable" in traits:
        stiffness[0] *= -1
    if "marginal" in traits:
        stiffness[1] = damping[1] = 0
    if "slow" in traits:
        stiffness[2], damping[2] = (_SLOW / 3) ** 2, _SLOW / 10
    if "singular" in traits:
        mass[3::4] = 0
    T = _mixer(random, len(omega))
    parts = [sp.diags(P) for P in (mass, damping, stiffness)]
    M, D, K = (T.T @ P @ T for P in parts)
    system = rirka.System.from_second_order(M, D, K, T.T @ B, C @ T)
    modal = rirka.System.from_second_order(parts[0], parts[1], parts[2], B, C)
    return system, modal.A.toarray(), modal.E.toarray(), modal.B, modal.C


def _first_order(
    random: Generator, n: int, traits: set[str]
) -> tuple[rirka.System, Array, Array, Array, Array]:
    sizes = 10 ** random.uniform(0, 2, n // 2)
    poles = sizes * np.exp(1j * random.uniform(0.53, 1, len(sizes)) * np.pi)
    poles[0] = -poles[0].conjugate() if "unstable" in traits else poles[0]
    poles[2] = _SLOW * (-0.1 + 0.3j) if "slow" in traits else poles[2]
    dt = _DT if "discrete" in traits else None
    poles = np.exp(poles * dt) if dt else poles
    blocks = [np.array([[p.real, p.imag], [-p.imag, p.real]]) for p in poles]
    blocks[1] = (
        np.diag(np.exp([0, -dt]) if dt else [0, -1.0]) if "marginal" in traits else blocks[1]
    )
    constraints = n // 4 * ("singular" in traits)
    A = sp.block_diag([*blocks, *[[[-1.0]]] * constraints])
    E = sp.diags(np.r_[np.ones(2 * len(sizes)), np.zeros(constraints)])
    B, C = _ports(random, np.r_[np.repeat(sizes, 2), [9] * constraints], "complex" in traits)
    # In discrete time the constraints have to stay empty rows.
    L, R = sp.identity(len(B)) if dt else _mixer(random, len(B)).T, _mixer(random, len(B))
    system = rirka.System(L @ A @ R, L @ B, C @ R, E=L @ E @ R, dt=dt)
    return system, A.toarray(), E.toarray(), B, C


def _modal(A: Array, E: Array, B: Array, C: Array, dt: float | None, kept_below: float) -> Modal:
    """The stable poles beyond those that are kept, of a model of small uncoupled parts."""
    count, labels = sp.csgraph.connected_components(sp.csr_array(abs(A) + abs(E)), directed=False)
    terms = []
    for at in (labels == label for label in range(count)):
        shifted = -0.77j * E[np.ix_(at, at)] - A[np.ix_(at, at)]
        inverted = Modal.of_matrices(
            np.linalg.solve(shifted, E[np.ix_(at, at)]), np.linalg.solve(shifted, B[at]), C[:, at]
        )
        for value, b, c in zip(inverted.poles, inverted.B, inverted.C.T, strict=True):
            pole = -0.77j - 1 / value if abs(value) > 1e-9 else 0
            rate = np.log(pole) / dt if dt and pole else pole
            if rate.real < -1e-6 and abs(rate) > kept_below:
                terms.append((pole, b / value, c))
    poles, inputs, outputs = map(np.array, zip(*terms, strict=True))
    return Modal(poles, inputs, outputs.T)


def draw(seed: int) -> Drawn:
    random = np.random.default_rng([seed, 2])
    goal = KINDS[seed % len(KINDS)]
    traits = {name for name in _CLASSES if random.random() < 0.4}
    traits -= {"discrete"} if "second order" in traits else set()
    traits |= {"slow"} if goal == "keep_below" else set()
    n = int(random.choice([random.integers(24, 60), random.integers(420, 640)], p=[0.65, 0.35]))
    build = _structure if "second order" in traits else _first_order
    system, A, E, B, C = build(random, n, traits)
    goals: dict[str, dict[str, Any]] = {
        "plain": {},
        "error": {"error": 0.03},
        "match_dc": {"match_dc": True},
        "band": {"band": _BAND},
        "weights": {"input_weights": 10 ** random.uniform(-2, 2, system.inputs)},
        "keep_below": {"keep_below": _SLOW},
    }
    options = goals[goal]
    options |= {"keep_unstable": True} if traits & {"unstable", "marginal"} else {}
    options |= {} if goal == "error" else {"order": int(random.integers(8, 15))}
    rest = _modal(A, E, B, C, system.dt, _SLOW * ("slow" in traits))
    label = f"{', '.join(sorted(traits)) or 'stable'}, {system.order} states, {goal}"
    plain = rirka.System(sp.csc_array(A), B, C, E=sp.csc_array(E))
    return Drawn(label, system, options, rest, plain.transfer, "marginal" not in traits)


def _rule(system: rirka.System, band: tuple[float, float] | None) -> tuple[Array, Array]:
    """Points on the axis or the circle, and the roots of their weights."""
    dt = system.dt
    low, high = band or (0, np.pi / dt if dt else 1e5)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    edges = np.r_[low, np.geomspace(max(low, 0.3) * 1.1, high, 12 if band else 70)]
    halves = np.diff(edges)[:, None] / 2
    omega, roots = (
        (edges[:-1, None] + halves * (1 + nodes)).ravel(),
        np.sqrt(halves * weights).ravel(),
    )
    if system.is_complex:
        omega, roots = np.r_[omega, -omega], np.r_[roots, roots]
    return np.exp(1j * omega * dt) if dt else 1j * omega, roots[:, None, None]


def faults(drawn: Drawn, threads: int | None = None) -> list[str]:
    system, options = drawn.system, drawn.options
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", rirka.OrderWarning)
        try:
            result = rirka.reduce(system, **options, threads=threads)
        except rirka.RirkaError as refusal:
            return [f"refused: {refusal}"]
    points, roots = _rule(system, options.get("band"))
    roots = roots * options.get("input_weights", 1)
    gaps, values = drawn.response(points) - result.rom.transfer(points), _values(drawn.rest, points)
    steady = 0.0
    if options.get("match_dc"):
        origin = np.array([1.0 if system.dt else 0.0])
        if drawn.has_steady_state:
            steady = float(norm(result.rom.transfer(origin) / drawn.response(origin) - 1))
        values = values - _values(drawn.rest, origin)
        roots = roots / abs(points - origin)[:, None, None]
    true, estimate = norm(roots * gaps) / norm(roots * values), result.error_estimate
    checks = {
        f"unconverged: {result.message}": not result.converged,
        f"estimate off: {estimate:.3g} for {true:.3g}": not (
            (true - _FLOOR) / 2 <= estimate <= 2 * (true + _FLOOR)
            and true <= 1.02 * options.get("error", 1)
        ),
        f"steady state off: {steady:.1e}": not steady < 1e-8,
        f"warned: {[str(warning.message) for warning in caught]}": bool(caught),
    }
    return [fault for fault, found in checks.items() if found]
