"""The linear map from a reduced model's states and inputs to all unknowns of the full one.

A richer model, from a projection of its own, stands in for the field. The lift is exact at rest and
for what is kept, and fits the rest of the step responses by least squares over all time scales.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.linalg import norm

from .._errors import UnstableSystemError
from .._model.checks import is_hermitian, to_dense
from .._model.request import Keep, Norm, Request
from .._model.result import Lift
from .._model.system import System
from .._prepare.discrete import from_discrete, to_z, with_regular_E
from .._prepare.kept import set_apart, silent_model
from .._prepare.pipeline import Prepared
from .._prepare.step import Reduced
from .._settings import Settings
from .._solvers.problem import Machine
from .._types import Array
from .norms import analyse

#: The times start at this share of the fastest time constant, and end after so many of the slowest.
_FIRST_STEP, _LAST_TIME, _PER_OCTAVE = 0.02, 8, 24
#: The worst unknown is looked for among so many with the largest mean square.
_SUSPECTS = 2000
#: Outputs that stand for all unknowns, where those at the inputs need not see them.
_PROBES = 2
#: Beside kept poles, the field is solved for at this share of the slowest other one.
_NEAR_REST = 0.1
import os

_POWER = float(os.environ.get("POWER", 0))
_ROUNDS = int(os.environ.get("ROUNDS", 1))
_STEP = bool(int(os.environ.get("STEP", 0)))
_RICH = eval(os.environ.get("RICH", "(2,16)"))


@dataclass(frozen=True)
class _Rich:
    rom: System
    #: As in Lift.
    states: Array
    inputs: Array
    kept_poles: Array


class _Motion:
    """The states of a small model, in continuous time: what settles, and what is kept."""

    def __init__(self, rom: System, kept_poles: Array) -> None:
        own = System(rom.A, rom.B, np.eye(rom.order), E=rom.E, dt=rom.dt)
        stable, self.kept = set_apart(from_discrete(own).system if rom.dt else own, kept_poles)
        self._A, self._C, self._discrete = to_dense(stable.A), stable.C, bool(rom.dt)
        self._start = -la.solve(self._A, stable.B) / (np.sqrt(2) if rom.dt else 1)
        self.steady, poles = (
            self._C @ self._start,
            la.eigvals(self._A)[: stable.order * stable.B.any()],
        )
        self.poles = np.log(to_z(poles) + 1e-100j) if rom.dt else poles

    def transients(self, steps: Array) -> Array:
        """What the step responses still lack, as (times, states, inputs)."""
        found, identity = [self._start], np.eye(len(self._A))
        for step in steps:
            if self._discrete:
                move = np.linalg.matrix_power(
                    la.solve(identity - self._A, identity + self._A), int(step)
                )
            else:
                move = la.expm(step * self._A)
            for _ in range(_PER_OCTAVE):
                found.append(move @ found[-1])
        return np.asarray(self._C @ np.array(found))


def lift_for(system: System, rom: System, machine: Machine, keep: Keep) -> Lift:
    order = _RICH[0] * rom.order + _RICH[1] + 2 * system.inputs
    observed, work = _observed(system), partial(_rich, order=order)
    request = Request(Norm(step=_STEP), keep=keep)
    try:
        rich = analyse(observed, machine, request, work)
    except UnstableSystemError:  # a pole that the user's outputs do not see
        rich = analyse(observed, machine, replace(request, keep=Keep(True, keep.below)), work)
    source = system._source
    static = source.rows(rich.inputs) + (0 if source.static is None else source.static)
    return _fitted(replace(rich, states=source.rows(rich.states), inputs=static), rom)


def _observed(system: System) -> System:
    """With outputs that see all that the inputs move, and no derivative of an input."""
    own = system._equations
    C = own.B.conj().T
    if not all(map(is_hermitian, own.square.values())):
        probes = np.vstack([C, np.random.default_rng(0).standard_normal((_PROBES, len(own.B)))])
        C = probes @ (sp.diags(1 / (abs(own.M) @ np.ones(len(own.B)) + 1e-300)) @ own.M)
    C = C / (norm(C, axis=1, keepdims=True) + 1e-300)
    outputs = {name: C * (name == "C") for name in own._fields if name.startswith("C")}
    plain = system._with(names=((), ()))
    return plain._rebuilt(system._digits, D=None, **outputs)


def _rich(prepared: Prepared, order: int) -> _Rich:
    system, problem, whole, kept = prepared.system, prepared.problem, prepared.whole, prepared.kept
    none = np.zeros((problem.system.order, 1))
    reduced = Reduced(silent_model(problem.system), none, none)
    origin = None if kept else whole.check_origin()[0]
    if not problem.silent:
        # Each input counts alike, whatever its unit.
        B, adjoint_C = problem.core.ports()
        sizes = norm(problem.solve(origin, B) if origin else B, axis=0) + 1e-300
        equal = problem.described(ports=(B / sizes, adjoint_C))
        raw = equal.core.reducer(Settings(min(order, problem.system.order))).sketch(False)
        reduced = Reduced(System(raw["A"], raw["B"] * sizes, raw["C"]), raw["V"], raw["W"])
    slowest = abs(la.eigvals(reduced.rom.A)).min()
    factor = origin or whole.core.factorize([_NEAR_REST * slowest], True)[0]
    solved, s = prepared.lift(whole.solve_unscaled(factor, whole.system.B)), factor.shift.real
    if system.dt:
        solved, s = solved * (1 - s) / np.sqrt(2) - with_regular_E(system)[1], float(to_z(s))
    restored, unknowns = prepared.restore(reduced), len(system._equations.B)
    rom, V = restored.rom, restored.V[:unknowns]
    static = solved[:unknowns] - V @ la.solve(to_dense(s * rom.E - rom.A), rom.B)
    return _Rich(rom, V, static, kept.poles if kept else np.zeros(0))


def _steps(poles: Array, discrete: bool) -> Array:
    """Each is taken so often that the time doubles."""
    poles = poles if poles.size else -np.ones(1)
    first = 1.0 if discrete else _FIRST_STEP / abs(poles).max()
    octaves = np.log2(_LAST_TIME / abs(poles.real).min() / (first * _PER_OCTAVE))
    return np.asarray(first * 2.0 ** np.r_[0, np.arange(max(octaves, 1))])


def _fitted(rich: _Rich, rom: System) -> Lift:
    fine, own = (_Motion(model, rich.kept_poles) for model in (rich.rom, rom))
    V, steps = rich.states, _steps(np.r_[fine.poles, own.poles], bool(rom.dt))
    Z, X = fine.transients(steps), own.transients(steps)
    steady = V @ fine.steady + rich.inputs
    # The rich model's own static part would show as a jump at the start.
    sizes = (
        np.array(
            [
                _largest(np.c_[V, steady[:, j]], np.c_[-Z[:, :, j], np.ones(len(Z))]).max()
                for j in range(rom.inputs)
            ]
        )
        + 1e-300
    )
    scale = abs(np.r_[rich.kept_poles, fine.poles, own.poles])
    points = (
        np.geomspace(scale[scale > 0].min(initial=1e300), scale.max(), 12) * (0.6 + 0.9j)
        if scale.any()
        else np.ones(1)
    )
    kept_Z, kept_X = fine.kept(points), own.kept(points)
    if not np.iscomplexobj(V):
        kept_Z, kept_X = (np.concatenate([P.real, P.imag]) for P in (kept_Z, kept_X))
    kept_weights = 1 / (norm(kept_X, axis=1, keepdims=True) + 1e-300)
    times = np.r_[0, np.cumsum(np.repeat(steps, _PER_OCTAVE))] + steps[0]
    weights = (times / times[-1])[:, None] ** _POWER / sizes
    base = weights
    for _ in range(_ROUNDS):
        known, wanted = (
            np.hstack([*(P * weights[:, None]), *(Q * kept_weights)]).T
            for P, Q in ((X, kept_X), (Z, kept_Z))
        )
        units = norm(known, axis=0) + 1e-300
        G = la.lstsq(known / units, wanted, 1e-10)[0].T / units
        gaps = Z - G @ X
        errors = np.array([_largest(V, gaps[:, :, j]) for j in range(rom.inputs)]).T / sizes
        e = errors * base * sizes
        weights = (
            np.sqrt(weights * base * (e / e.max() + 0.1) ** 1)
            if 0
            else weights * (e / e.max() + 0.1) ** 0.5
        )
    missed = norm(V @ np.hstack(kept_Z - G @ kept_X)) / (norm(V @ np.hstack(kept_Z)) + 1e-300)
    states = V @ G
    return states, steady - states @ own.steady, float(max(errors.max(), missed))


def _largest(V: Array, states: Array) -> Array:
    """Of the unknowns ``V @ x``, for each row x."""
    squares = norm(V @ np.linalg.qr(states, mode="r").T, axis=1)
    return np.asarray(abs(states @ V[np.argsort(-squares)[:_SUSPECTS]].T).max(axis=1))
