"""Weights on the ports: the core sees ``diag(outputs) H diag(inputs)``."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.linalg import norm

from .._model.request import Request, Weights
from .._model.system import System
from .._solvers.problem import Problem
from .._types import Array
from .step import Reduced, Step

#: Channels that are weaker than the strongest by more than this are measured again after weighting.
_RESOLVED_SPREAD = 30
_MOST_MEASUREMENTS = 3
_SWEEPS = 200
#: As shares of the highest. A far sensor shows at low ones, and a stiff model at high ones.
_TEST_FREQUENCIES = (1.3e-3, 1.3e-1, 1.3e-6)
#: A port is tested below this share of the strongest, and heard above this multiple of rounding.
_FAINT, _ABOVE_FLOOR = 1e-6, 4


@dataclass(frozen=True)
class Weighting(Step):
    inputs: Array
    outputs: Array

    def translate(self, rom: System) -> System:
        return _scaled(rom, self.inputs, self.outputs)

    def restore(self, reduced: Reduced) -> Reduced:
        return replace(reduced, rom=_scaled(reduced.rom, 1 / self.inputs, 1 / self.outputs))


def _scaled(system: System, inputs: Array, outputs: Array) -> System:
    D = outputs[:, None] * system.D * inputs
    return System(system.A, system.B * inputs, outputs[:, None] * system.C, D, system.E)


def _inverse(sizes: Array) -> Array:
    """A port without a response is weighted as little as the strongest."""
    return np.asarray(1 / np.where(sizes > 0, sizes, sizes.max() or 1))


def heard_ports(problem: Problem, norms: Array) -> Array:
    """A mask of the channels, without the ports whose `norms` are rounding errors, as where a
    symmetry silences one: at no frequency more than the last digits of the entries can make."""
    (B, adjoint_C), top = problem.core.ports(), problem.core.top_frequency()
    shares = norms / (np.outer(norm(adjoint_C, axis=0), norm(B, axis=0)) + 1e-300)
    heard = shares > _FAINT * shares.max()
    for share in _TEST_FREQUENCIES:
        if heard.any(axis=0).all() and heard.any(axis=1).all():
            break
        factor = problem.core.factorize([share * top], True)[0]
        x, y = problem.solve(factor, B), problem.solve(factor, adjoint_C, adjoint=True)
        terms = abs(y).T @ (
            abs(problem.pencil.A) @ abs(x) + share * top * (abs(problem.pencil.E) @ abs(x))
        )
        heard |= abs(adjoint_C.conj().T @ x) > _ABOVE_FLOOR * problem.description.precision * terms
    return np.outer(heard.any(axis=1), heard.any(axis=0))


def weigh_ports(
    problem: Problem, request: Request, channel_norms: Callable[[Weighting, Problem], Array]
) -> tuple[Weighting, Problem]:
    B, adjoint_C = problem.core.ports()
    given = request.norm.input_weights, request.norm.output_weights

    def weighted() -> Problem:
        return problem.described(ports=(B * inputs, adjoint_C * outputs))

    def start(own: Weights, port: Array) -> Array:
        if isinstance(own, str):
            return _inverse(norm(port, axis=0))  # from here on, nothing depends on the units
        return np.ones(port.shape[1]) if own is None else own

    inputs, outputs = map(start, given, (B, adjoint_C))
    free = [isinstance(own, str) for own in given]
    for _ in range(_MOST_MEASUREMENTS * any(free)):
        norms = channel_norms(Weighting(inputs, outputs), now := weighted())
        more_in, more_out = _equalising(norms * heard_ports(now, norms), *free)
        inputs, outputs = inputs * more_in, outputs * more_out
        if all(more.max() <= _RESOLVED_SPREAD * more.min() for more in (more_in, more_out)):
            break
    if request.form.passive:
        inputs = outputs = np.sqrt(inputs * outputs)
    return Weighting(inputs, outputs), weighted()


def _equalising(norms: Array, free_inputs: bool, free_outputs: bool) -> tuple[Array, Array]:
    """Sinkhorn's iteration, towards the same norm in each row and in each column."""
    norms = norms * (norms > 1e-14 * norms.max())
    inputs, outputs = np.ones(norms.shape[1]), np.ones(norms.shape[0])
    for _ in range(_SWEEPS if free_inputs and free_outputs else 1):
        if free_outputs:
            outputs = _inverse(norm(norms * inputs, axis=1))
        if free_inputs:
            inputs = _inverse(norm(outputs[:, None] * norms, axis=0))
            inputs /= inputs.max()
    return inputs, outputs
