"""The worst case that a result reports, and the peak norm against the classical methods.

Sums of modes give the errors. SLICOT confirms the peaks, and balances the model.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import rirka
import scipy.linalg as la
import slycot
from numpy.linalg import norm
from scipy.optimize import minimize_scalar

from .balanced import standard
from .modal import Array, Modal

KINDS = ("heat", "flow", "damped", "lightly damped", "nearly undamped")
_DAMPING = {"damped": 2e-2, "lightly damped": 1e-3, "nearly undamped": 1e-5}
#: The promises; and a smaller share of the response is the judge's own rounding.
_PEAK, _STEP, _ROUNDING = 0.02, 0.05, 1e-8


@dataclass(frozen=True)
class Drawn:
    label: str
    system: rirka.System
    truth: Modal
    options: dict[str, Any]


def draw(seed: int) -> Drawn:
    random, kind = np.random.default_rng([seed, 7]), KINDS[seed % len(KINDS)]
    n = int(random.choice([int(random.integers(20, 60)), 230], p=[0.8, 0.2]))
    n *= 1 + (n > 100 and kind not in _DAMPING)
    mass, spring = 10 ** random.uniform(-3, 1), 10 ** random.uniform(-1, 7)
    masses, springs = (unit * 10 ** random.uniform(-0.5, 0.5, n) for unit in (mass, spring))
    links = np.eye(n) - np.eye(n, k=-1)
    M, K = np.diag(masses), links.T * springs @ links
    B, C = (np.eye(n)[random.choice(n, random.integers(1, 4), replace=False)] for _ in "BC")
    if kind in _DAMPING:
        lowest = la.eigvalsh(K, M)[0] ** 0.5
        damping = _DAMPING[kind] * (lowest * M + K / lowest)
        system = rirka.System.from_second_order(M, damping, K, B.T, C)
        truth = Modal.of_structure(M, damping, K, B.T, C, 0 * C)
    else:
        A = -K + (kind == "flow") * 5 * spring / n * (links.T - links)
        system = rirka.System(A, B.T, C, E=M)
        truth = Modal.of_matrices(A / masses[:, None], B.T / masses[:, None], C)
    order = int(random.integers(2, 15 if kind in _DAMPING else 9))
    options = {"order": order, "norm": ("h2", "peak")[seed // len(KINDS) % 2]}
    return Drawn(f"{kind}, {n} unknowns, {len(B)} x {len(C)}, {options}", system, truth, options)


def values(model: Modal, omega: Array) -> Array:
    return np.asarray(model.C / (1j * omega[:, None, None] - model.poles) @ model.B)


def peak(model: Modal, D: Array | float = 0.0) -> float:
    """On a grid through every resonance, and then between the neighbours of the highest points."""
    sizes, poles = abs(model.poles), model.poles[model.poles.imag > 0, None]
    around = poles.imag + poles.real * np.tan(np.linspace(-1.5, 1.5, 15))
    omega = np.unique(
        abs(np.r_[0, np.geomspace(sizes.min() / 1e3, sizes.max() * 1e4, 600), around.ravel()])
    )

    def gains(omega: Array) -> Array:
        return np.asarray(norm(values(model, omega) + D, 2, axis=(1, 2)))

    def highest(k: int) -> float:
        ends = omega[[max(k - 1, 0), min(k + 1, len(omega) - 1)]]
        found = minimize_scalar(lambda x: -gains(np.interp([x], [0, 1], ends))[0], bounds=(0, 1))
        return float(-found.fun)

    on_grid = gains(omega)
    return float(max(on_grid.max(), *map(highest, np.argsort(on_grid)[-5:])))


def slicot_peak(A: Array, B: Array, C: Array, D: Array) -> float:
    (p, m), n = D.shape, len(A)
    return float(slycot.ab13dd("C", "I", "S", "D", n, m, p, A, np.eye(n), B, C, D, 1e-6)[0])


def step_peaks(model: Modal, D: Array) -> Array:
    """At times in all decades, and evenly over the first turns of the slowest pole."""
    rates, sizes = -model.poles.real, abs(model.poles)
    spread = np.geomspace(1e-3 / sizes.max(), 20 / rates.min(), 30_000)
    times = np.r_[0, spread, np.linspace(0, 200 / sizes.min(), 10_000)]
    terms = (model.C.T[:, :, None] * model.B[:, None] / model.poles[:, None, None]).reshape(
        len(sizes), -1
    )
    parts = (
        np.expm1(np.outer(t, model.poles)) @ terms + D.ravel() for t in np.array_split(times, 40)
    )
    return np.asarray(np.max([abs(part).max(axis=0) for part in parts], axis=0).reshape(D.shape))


def balanced(system: rirka.System) -> tuple[Array, Array, Array, Array]:
    """A, B, C and the Hankel values, without the states that are rounding."""
    (A, B, C), (p, m) = standard(system), system.D.shape
    *_, A, B, C, hankel = slycot.ab09ad("C", "B", "S", len(A), m, p, A, B, C)
    count = int((hankel[: len(A)] > 1e-11 * hankel[0]).sum())
    return A[:count, :count], B[:count], C[:, :count], hankel[:count]


def _residualised(A: Array, B: Array, C: Array, order: int) -> tuple[Array, Array, Array, Array]:
    S = np.block([[A, B], [C, np.zeros((len(C), B.shape[1]))]])
    S = S - S[:, order : len(A)] @ la.solve(A[order:, order:], S[order : len(A)])
    return S[:order, :order], S[:order, len(A) :], S[len(A) :, :order], S[len(A) :, len(A) :]


def _hankel_approximation(
    A: Array, B: Array, C: Array, hankel: Array, order: int
) -> tuple[Array, Array, Array, Array]:
    """Glover's. A constant stands for its unstable part: half of that part's steady state."""
    sigma, rest = hankel[order], np.delete(np.arange(len(A)), order)
    S, A11, B1, C1 = np.diag(hankel[rest]), A[np.ix_(rest, rest)], B[rest], C[:, rest]
    U, gap = -C[:, [order]] @ la.pinv(B[[order]].T), (hankel[rest] ** 2 - sigma**2)[:, None]
    A = (sigma**2 * A11.T + S @ A11 @ S - sigma * C1.T @ U @ B1.T) / gap
    B, C = (S @ B1 + sigma * C1.T @ U) / gap, C1 @ S + sigma * U @ B1.T
    poles, X = la.eig(A)
    B, C, stable = la.solve(X, B), C @ X, poles.real < 0
    at_rest = (C[:, ~stable] / -poles[~stable] @ B[~stable]).real
    return np.diag(poles[stable]), B[stable], C[:, stable], at_rest / 2 - sigma * U


def classical_errors(system: rirka.System, truth: Modal, order: int) -> dict[str, float]:
    """Absolute peak errors, and the floor."""
    A, B, C, hankel = balanced(system)
    if order >= len(A):
        return {}
    D = np.zeros(system.D.shape)
    roms = {
        "truncation": (A[:order, :order], B[:order], C[:, :order], D),
        "residualisation": _residualised(A, B, C, order),
        "Hankel": _hankel_approximation(A, B, C, hankel, order),
    }
    errors = {k: peak(truth.minus(Modal.of_matrices(*rom[:3])), -rom[3]) for k, rom in roms.items()}
    return errors | {"floor": float(hankel[order])}


def faults(drawn: Drawn, threads: int | None = None) -> list[str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", rirka.OrderWarning)
        try:
            result = rirka.reduce(drawn.system, **drawn.options, threads=threads)
            told, steps, floor = result.peak_error, result.step_errors, result.peak_floor
        except rirka.RirkaError as refusal:
            return [f"refused: {refusal}"]
    rom, truth = result.rom, drawn.truth
    gap, size = truth.minus(Modal.of_matrices(rom.A, rom.B, rom.C)), peak(truth)
    true, true_steps = peak(gap, -rom.D) / size, step_peaks(gap, -rom.D)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        others = classical_errors(drawn.system, truth, rom.order)
        A, B, C, _ = balanced(drawn.system)
    others = {name: error / size for name, error in others.items()}
    true_floor = others.pop("floor", 0.0)
    outside = (
        slicot_peak(la.block_diag(A, rom.A), np.vstack([B, rom.B]), np.hstack([C, -rom.C]), -rom.D)
        / size
    )
    least = min(others.values(), default=np.inf) if drawn.options["norm"] == "peak" else np.inf
    checks = {
        f"unconverged: {result.message}": not (result.converged and result.stable),
        f"peak off: {told:.4g} for {true:.4g}, by SLICOT {outside:.4g}": not all(
            abs(told - own) <= _PEAK * own + _ROUNDING for own in (true, max(true, outside))
        ),
        f"floor off: {floor:.4g} for {true_floor:.4g}": not abs(floor - true_floor)
        <= _PEAK * true_floor + _ROUNDING,
        f"steps off: {steps.ravel()} for {true_steps.ravel()}": not (
            abs(steps - true_steps) <= _STEP * true_steps + _ROUNDING * size
        ).all(),
        f"worse than a recipe: {true:.4g} for {others}": true > 1.001 * least + _ROUNDING,
        f"warned: {[str(warning.message) for warning in caught]}": bool(caught),
    }
    return [fault for fault, found in checks.items() if found]
