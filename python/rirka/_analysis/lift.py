"""The linear map from a reduced model's states and inputs to all unknowns of the full one.

A richer model, from a projection of its own, stands in for the field. The lift is exact at rest and
for what is kept, and makes the worst error of the step responses small, over all time scales.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from numpy.linalg import norm

from .._errors import UnstableSystemError
from .._model.checks import is_hermitian, to_dense
from .._model.request import Keep, Request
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
#: Lawson's iteration moves the weights to the worst times, and leaves the others this share.
_ROUNDS, _LEAST_WEIGHT = 8, 0.1
#: Beyond twice as many as the lift has columns, the richer model has at most so many states.
_MORE_STATES = 300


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
        """What the step responses still lack, as (inputs, times, states)."""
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
        return np.asarray(np.transpose(found, (2, 0, 1)) @ self._C.T)


def lift_for(system: System, rom: System, machine: Machine, keep: Keep) -> Lift:
    observed, work = _observed(system), partial(_rich, order=rom.order + system.inputs)
    request = Request(keep=keep)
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
    """Its projection has to be well within the error of the best lift with `order` columns."""
    system, problem, whole, kept = prepared.system, prepared.problem, prepared.whole, prepared.kept
    none = np.zeros((problem.system.order, 1))
    reduced = Reduced(silent_model(problem.system), none, none)
    origin = None if kept else whole.check_origin()[0]
    if not problem.silent:
        B, adjoint_C = problem.core.ports()
        rest = problem.solve(origin, B) if origin else B
        # An impulse shows all of the many time scales of heat. A structure has fewer, and with the
        # weights of a step it needs no factor for its fastest modes, which hardly move.
        step = origin and problem.system._structure
        loads = problem.times(problem.pencil.E, rest) if step else B
        sizes = norm(rest, axis=0) + 1e-300  # each input counts alike, whatever its unit
        equal = problem.described(ports=(loads / sizes, adjoint_C))
        reducer = equal.core.reducer(Settings(min(order, problem.system.order)))
        A, B, C, V = reducer.rich_model(2 * order + _MORE_STATES)
        reduced = Reduced(System(A, (-A @ B if step else B) * sizes, C), V, np.zeros(V.shape))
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
    Z, X, steady = fine.transients(steps), own.transients(steps), V @ fine.steady + rich.inputs
    responses = (
        (np.c_[V, end], np.c_[-lacking, np.ones(len(lacking))])
        for end, lacking in zip(steady.T, Z, strict=True)
    )
    sizes = np.array([[abs(P @ _suspects(Q, P).T).max() + 1e-300] for Q, P in responses])
    Z, X = Z / sizes[:, :, None], X / sizes[:, :, None]
    kept_Z, kept_X = _kept_samples(fine, own, rich)
    weights, suspects, found = np.ones((*Z.shape[:2], 1)), list[Array](), []
    for _ in range(_ROUNDS):
        known, wanted = np.vstack([*(weights * X), kept_X]), np.vstack([*(weights * Z), kept_Z])
        units = norm(known, axis=0) + 1e-300
        mixing = la.lstsq(known / units, wanted, 1e-10)[0] / units[:, None]
        gaps = Z - X @ mixing
        suspects = suspects or [_suspects(V, gap) for gap in gaps]
        errors = np.array(
            [abs(gap @ rows.T).max(axis=1) for gap, rows in zip(gaps, suspects, strict=True)]
        )
        found.append((errors.max(), mixing))
        weights = weights * np.sqrt(errors / (errors.max() + 1e-300) + _LEAST_WEIGHT)[:, :, None]
    error, mixing = min(found, key=lambda pair: pair[0])
    # The reduced model lacks a motion that none of its outputs sees.
    missed = (
        norm((kept_Z - kept_X @ mixing) @ V.T) / (norm(kept_Z @ V.T) + 1e-300)
        if kept_Z.any()
        else 0
    )
    states = V @ mixing.T
    return states, steady - states @ own.steady, float(max(error, missed))


def _kept_samples(fine: _Motion, own: _Motion, rich: _Rich) -> tuple[Array, Array]:
    """Rows of both models' states in what is kept, each of the size one in the second."""
    rates = abs(np.r_[rich.kept_poles, fine.poles, own.poles])
    rates = rates[rates > 0] if rates.any() else np.ones(1)
    points = np.geomspace(rates.min(), rates.max(), 12) * (0.6 + 0.9j)
    Z, X = (np.vstack([*model.kept(points).swapaxes(1, 2)]) for model in (fine, own))
    sizes = norm(X, axis=1, keepdims=True)
    Z, X = (P / np.where(sizes > 0, sizes, 1) for P in (Z, X))
    return (Z, X) if rich.rom.is_complex else (np.r_[Z.real, Z.imag], np.r_[X.real, X.imag])


def _suspects(V: Array, states: Array) -> Array:
    """The rows of V whose unknowns have the largest mean square, over these rows of states."""
    squares = norm(V @ la.qr(states, mode="r")[0][: V.shape[1]].T, axis=1)
    return np.asarray(V[np.argsort(-squares)[:_SUSPECTS]])
