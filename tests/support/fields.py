"""The field of a result, against the step responses of the full model from its dense modes."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import rirka
import scipy.linalg as la
import scipy.sparse as sp
from rirka._model.solid import steel_block

from . import combined
from .modal import Array, Modal, dense

KINDS = ("plate", "flow", "block", *["with options"] * 3)


@dataclass(frozen=True)
class Drawn:
    label: str
    model: rirka.System | rirka.ParametricSystem
    options: dict[str, Any]
    values: dict[str, float]


def _plate(random: np.random.Generator, flow: float) -> rirka.System:
    """Of aluminium on a graded grid, with a film, and a flow along it."""
    m = int(random.integers(12, 28))
    widths = 0.1 / m * np.geomspace(1, random.uniform(1, 8), m)
    steps, cells = np.diff(np.eye(m), axis=0), np.diag(widths)
    line = steps.T * (2 / (widths[1:] + widths[:-1])) @ steps
    area, upwind = np.kron(cells, cells), np.kron(cells, np.eye(m) - np.eye(m, k=-1))
    K = 0.2 * (np.kron(cells, line) + np.kron(line, cells)) + 10 ** random.uniform(0, 2.5) * area
    B, C = (np.eye(m * m)[random.choice(m * m, random.integers(1, 5))] for _ in "BC")
    B = B + random.integers(2) * (np.roll(B, 1, 1) + np.roll(B, m, 1) + np.roll(B, m + 1, 1))
    C[0] = B[0]
    return rirka.System(sp.csc_array(-K - flow * upwind), B.T, C, E=sp.csc_array(2400 * area))


def draw(seed: int) -> Drawn:
    random, kind = np.random.default_rng([seed, 35]), seed % len(KINDS)
    if kind > 2:
        own = combined.draw(int(random.integers(10**6)))
        return Drawn(own.label, own.model, own.options, {"p": 2.7} if own.slopes else {})
    options = {"order": 2 * int(random.integers(2, 11)), "match_dc": bool(random.integers(2))}
    cells = (int(random.integers(6, 14)), int(random.integers(1, 4)), 1)
    system = _plate(random, 10.0 * kind) if kind < 2 else steel_block(cells)
    label = f"{KINDS[kind]} of {system.order}, {system.inputs} inputs"
    return Drawn(f"{label}, {options}", system, options, {})


def _modes(system: rirka.System) -> Modal:
    """With all unknowns as outputs. A free body gets a trace of a spring."""
    if not (parts := system.second_order):
        A, B = (la.solve(dense(system.E), dense(P)) for P in (system.A, system.B))
        return Modal.of_matrices(A, B, np.eye(len(A)))
    values, shapes = la.eigh(dense(parts.K), dense(parts.M))
    damping = (shapes * (parts.damping @ shapes)).sum(axis=0)
    fast = -(damping + np.emath.sqrt(damping**2 - 4 * values)) / 2
    slow, B = values / fast, shapes.T @ parts.B
    outputs = shapes / (slow - fast)
    return Modal(np.r_[slow, fast], np.vstack([B, B]), np.hstack([outputs, -outputs]))


def _steps(modes: Modal, t: Array) -> Array:
    """As (inputs, times, unknowns)."""
    poles = np.where(modes.poles == 0, -1e-100, modes.poles)
    rises = np.expm1(np.outer(t, poles)) / poles
    return np.array([(rises * b @ modes.C.T).real for b in modes.B.T])


def errors(drawn: Drawn, result: rirka.Result) -> tuple[float, float]:
    """The worst of the field and of a least-squares lift, on times that cover all decades alike.
    Both are shares of the largest value of what is not kept."""
    system, rom = (
        own.at(**drawn.values) if drawn.values else own for own in (drawn.model, result.rom)
    )
    modes = _modes(system)
    order = np.argsort(abs(modes.poles))
    kept = bool(drawn.options.keys() & {"keep_unstable", "keep_below"})
    rest = order[kept * (1 + bool(system.second_order)) :]
    end = 5 / abs(modes.poles[rest].real).min()
    t = np.r_[0, np.geomspace(0.1 / abs(modes.poles).max(), end, 600)]
    true = _steps(modes, t)
    sizes = abs(_steps(Modal(modes.poles[rest], modes.B[rest], modes.C[:, rest]), t))
    sizes = sizes.max(axis=(1, 2), keepdims=True)
    units = np.eye(rom.inputs)
    x = np.array([rom.simulate(t, u, states=True)[1] for u in units])
    own = np.array(
        [result.field(states, u, **drawn.values) for states, u in zip(x, units, strict=True)]
    )
    known = np.concatenate([x, np.repeat(units[:, None], len(t), axis=1)], axis=2)
    known = known / (abs(known).max(axis=(0, 1)) + 1e-300)
    fitted = known @ la.lstsq(np.vstack(known / sizes), np.vstack(true / sizes))[0]
    return float(abs((own - true) / sizes).max()), float(abs((fitted - true) / sizes).max())


def faults(drawn: Drawn, threads: int | None = None) -> list[str]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = rirka.reduce(drawn.model, **drawn.options, threads=threads)
    (own, fitted), told = errors(drawn, result), result.field_error
    checks = {
        f"worse than a recipe: {own:.3g} for {fitted:.3g}": own > 2 * fitted,
        f"estimate off: {told:.3g} for {own:.3g}": not 0.5 <= min(told, 1) / min(own, 1) <= 2,
    }
    return [fault for fault, found in checks.items() if found]
