"""Time responses to inputs that are linear between the given times."""

import warnings
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.linalg as la

from .. import _core
from .._errors import ConvergenceWarning, InvalidSystemError
from .._model.checks import numeric, shape_text, to_dense
from .._model.system import System
from .._prepare.discrete import with_regular_E
from .._prepare.pipeline import prepare
from .._solvers.blas import serial_blas
from .._solvers.problem import Machine, Problem
from .._solvers.singular import inverse_of
from .._types import Array
from .bode import continuous_poles

#: Up to here the matrix exponential is affordable, and exact.
_EXPONENTIAL_LIMIT = 300
#: Halving the steps must change the outputs by less than this share of their largest value.
#: The finer of the two runs, which is returned, is then about ten times closer.
_TOLERANCE = 1e-5
_MOST_SUBSTEPS, _MOST_SAMPLES = 1024, 100_000

#: (state, step length, input at the start, input at the end) -> state
Stepper = Callable[[Array, float, Array, Array], Array]


@serial_blas()
def simulate(
    system: System,
    t: Any,
    u: Any,
    x0: Any = None,
    keep_states: bool = False,
    tolerance: float = _TOLERANCE,
    machine: Machine | None = None,
) -> tuple[Array, Array]:
    times = numeric("t", t)
    if times.ndim != 1 or not times.size or np.iscomplexobj(times) or (np.diff(times) <= 0).any():
        raise InvalidSystemError("t must be a vector of real times that increase")
    inputs = sampled_inputs(u, times, system.inputs)
    start = np.zeros(system.order) if x0 is None else to_dense(numeric("x0", x0)).ravel()
    if len(start) != system.order:
        raise InvalidSystemError(f"x0 must have {system.order} entries, but has {len(start)}")
    if system.dt:
        return _simulate_discrete(system, times, inputs, start, keep_states, machine)
    prepared = prepare(system, machine, stable=False)
    if not np.allclose(prepared.lift(prepared.restrict(start[:, None]))[:, 0], start, 1e-12, 0):
        prepared = prepare(system, machine, stable=False, rewrite=False)
    problem = prepared.problem
    model, first = problem.system, prepared.restrict(start[:, None])[:, 0]
    scale = problem.core.scaling()[1]
    # Rounding makes the steps of a uniform grid differ, which would defeat the caches.
    lengths = [float(f"{length:.11e}") for length in np.diff(times)]

    def run(step: Stepper) -> tuple[Array, Array]:
        x = first / scale
        # The constraints decide the other part of the start.
        free = problem.core.ports()[1].conj().T @ x
        y, states = [free + prepared.feedthrough @ inputs[0]], [first]
        for k, length in enumerate(lengths):
            x = step(x, length, inputs[k], inputs[k + 1])
            y.append(model.C @ (scale * x) + model.D @ inputs[k + 1])
            if keep_states:
                states.append(scale * x)
        return np.array(y), prepared.lift(np.array(states).T).T

    if model.order <= _EXPONENTIAL_LIMIT and not problem.singular:
        return run(_exponential_stepper(problem))
    coarse, substeps = run(_radau_stepper(problem, 1))[0], 2
    while True:
        y, states = run(_radau_stepper(problem, substeps))
        change = abs(y - coarse).max() / max(abs(y).max(), 1e-300)
        if change <= tolerance:
            return y, states
        if substeps >= _MOST_SUBSTEPS:
            message = f"the time steps settled only to {change:.1e} of the output: use a finer t"
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
            return y, states
        coarse, substeps = y, 2 * substeps


def _simulate_discrete(
    system: System,
    times: Array,
    inputs: Array,
    start: Array,
    keep_states: bool,
    machine: Machine | None,
) -> tuple[Array, Array]:
    samples = (times - times[0]) / float(system.dt or 1)
    if abs(samples - np.round(samples)).max() > 1e-6:
        raise InvalidSystemError(
            f"t must advance by whole multiples of the sampling time, {system.dt}"
        )
    model, offset = with_regular_E(system)
    solve = inverse_of(model.E, machine) if model.order > _EXPONENTIAL_LIMIT else None
    A, B = model.A, model.B
    if solve is None:
        A, B = (la.solve(to_dense(model.E), to_dense(M)) for M in (A, B))
    x = start + offset @ inputs[0] * start.any()
    y, states = [model.C @ x + model.D @ inputs[0]], [x - offset @ inputs[0]]
    for k, count in enumerate(np.diff(np.round(samples)).astype(int)):
        for j in range(count):
            x = A @ x + B @ (inputs[k] + j / count * (inputs[k + 1] - inputs[k]))
            x = solve(x, False) if solve else x
        y.append(model.C @ x + model.D @ inputs[k + 1])
        if keep_states:
            states.append(x - offset @ inputs[k + 1])
    return np.array(y), np.array(states)


def sampled_inputs(u: Any, times: Array, count: int) -> Array:
    values = to_dense(numeric("u", [u(t) for t in times] if callable(u) else u))
    if values.shape == times.shape and (count == 1 or callable(u)):
        values = np.repeat(values[:, None], count, axis=1)
    if values.shape not in ((), (count,), (len(times), count)):
        raise InvalidSystemError(
            f"u must be a number, {count} constants or {len(times)} x {count} (times x inputs), "
            f"but is {shape_text(values)}"
        )
    return np.broadcast_to(values, (len(times), count))


def _exponential_stepper(problem: Problem) -> Stepper:
    B = problem.core.ports()[0]
    n, m = B.shape
    slopes = la.lu_solve(
        la.lu_factor(problem.pencil.E.toarray()), np.hstack([problem.pencil.A.toarray(), B])
    )
    # A large B would make the exponential square more often than A needs.
    gain = float(np.linalg.norm(slopes[:, n:])) or 1.0
    slopes[:, n:] /= gain

    @lru_cache(maxsize=8)
    def propagator(length: float) -> Array:
        # The state is extended by the input and its change over the step.
        generator = np.zeros((n + 2 * m, n + 2 * m), dtype=slopes.dtype)
        generator[:n, :n] = length * slopes[:, :n]
        generator[:n, n : n + m] = slopes[:, n:]
        generator[n : n + m, n + m :] = np.eye(m)
        matrix = np.array(la.expm(generator)[:n])
        matrix[:, n:] *= length * gain
        return matrix

    return lambda x, length, u0, u1: propagator(length) @ np.concatenate([x, u0, u1 - u0])


def _radau_stepper(problem: Problem, substeps: int) -> Stepper:
    """Radau IIA of order 5, which is L-stable and handles constraints, in decoupled stages."""
    nodes = np.array([(4 - np.sqrt(6)) / 10, (4 + np.sqrt(6)) / 10, 1])
    powers = np.vander(nodes, increasing=True)
    tableau = (powers * nodes[:, None] / [1, 2, 3]) @ np.linalg.inv(powers)
    rates, modes = np.linalg.eig(np.linalg.inv(tableau))
    # Stage k solves (rates[k] / h E - A) w = constant[k] (A x + B u) + ramp[k] B du.
    constant, ramp = modes[-1] * np.linalg.solve(modes, powers[:, :2]).T
    B = problem.core.scaling()[0][:, None] * problem.system.B

    @lru_cache(maxsize=2)
    def factors(length: float, real: bool) -> list[tuple[int, _core.Factor]]:
        stages = [k for k in range(3) if not real or rates[k].imag >= 0]
        shifts = [rates[k] / length for k in stages]
        return list(zip(stages, problem.core.factorize(shifts, True), strict=True))

    def step(x: Array, length: float, u0: Array, u1: Array) -> Array:
        real = not any(map(np.iscomplexobj, (B, x, u0)))
        change = B @ (u1 - u0) / substeps
        for j in range(substeps):
            force = problem.pencil.A @ x + B @ u0 + j * change
            for k, factor in factors(length / substeps, real):
                source = (constant[k] * force + ramp[k] * change)[:, None]
                w = problem.solve(factor, source.real if real and factor.real else source)[:, 0]
                x = x + ((1 if factor.real else 2) * w.real if real else w)
        return x

    return step


def step_times(rom: System) -> tuple[Array, bool]:
    """Until the slowest pole has settled, grown, or made twelve turns; and if on a log scale."""
    poles, tick = continuous_poles(rom), float(rom.dt or 0)
    if not poles.size:
        return np.arange(50) * (tick or 0.02), False
    slowest = poles[np.argmin(abs(poles))]
    end = 1 / max(abs(slowest.real) / 5, abs(slowest.imag) / (24 * np.pi), poles.real.max() / 3)
    if tick:
        end = np.clip(end, 10 * tick, _MOST_SAMPLES * tick)
    ringing = abs(poles.real) < 0.3 * abs(poles)
    fastest = max(
        abs(poles[~ringing]).max(initial=0), abs(poles[ringing]).min() if ringing.any() else 0
    )
    decades = int(np.clip(np.ceil(np.log10(end * fastest)), 1, 12))
    logarithmic = decades > 2 and not ringing[np.argmin(abs(poles))]
    count = 600 if ringing.any() else 100
    times = np.linspace(0, end, count)
    if logarithmic:
        # Even steps within each decade, because each length of step costs factorizations.
        edges = np.r_[0, end * 10.0 ** np.arange(-decades, 1)]
        times = np.concatenate(
            [[0], *(np.linspace(a, b, count // 4 if a else 11)[1:] for a, b in pairwise(edges))]
        )
    return np.unique(np.round(times / tick)) * tick if tick else times, logarithmic
