"""Frequency responses on a grid that catches the resonances, within a budget of factorizations."""

import numpy as np

from .._errors import RirkaError
from .._model.system import System
from .._prepare.pipeline import Prepared, prepare
from .._solvers.blas import serial_blas
from .._solvers.singular import is_singular
from .._types import Array
from .dense_norm import SchurModel
from .measure import by_stand_in
from .poles import slowest_modes

#: Nominal seconds for the factorizations of one picture, and the bounds on their number.
_SECONDS, _FEWEST, _MOST = 10, 32, 500
_RESONANT_DAMPING = 0.3
_DENSE_LIMIT = 600
#: Of the error curve, where a stand-in draws it.
_ACCURACY = 1e-2


def _stand_in(prepared: Prepared, rom: System | None) -> SchurModel | None:
    system = prepared.problem.system
    if system.order <= _DENSE_LIMIT and not (system._second_order or prepared.problem.singular):
        return SchurModel.of(system)
    if rom is None or rom.order > _DENSE_LIMIT or is_singular(rom.E):
        return None
    small = SchurModel.of(prepared.translate(rom))
    try:
        found = small.poles.real.max() < 0 and by_stand_in(prepared.problem, small, _ACCURACY)
    except RirkaError:  # an unstable model still has a response
        return None
    return found.stand_in if found and found.uncertainty <= _ACCURACY * found.error else None


class Response:
    """Evaluates ``H(i omega)``."""

    def __init__(self, system: System, rom: System | None = None) -> None:
        """The response has to be good enough to show the error of `rom`."""
        prepared = prepare(system, stable=False)
        self.problem, self.feedthrough = prepared.problem, prepared.feedthrough
        self.schur = _stand_in(prepared, rom)

    @property
    def affordable_points(self) -> int:
        cost = 3 * self.problem.core.cost()[0]
        return _MOST if self.schur else int(np.clip(_SECONDS / cost, _FEWEST, _MOST))

    def __call__(self, omega: Array) -> Array:
        problem, model = self.problem, self.schur
        if model:
            values = list(model.response(1j * omega))
        else:
            B, adjoint_C = problem.core.ports()
            factors = problem.factorize_each([1j * w for w in omega])
            values = [adjoint_C.conj().T @ problem.solve(factor, B) for factor in factors]
        return np.asarray(np.array(values) + self.feedthrough)


def gain(values: Array) -> Array:
    """The largest singular value at each frequency."""
    return np.asarray(np.linalg.norm(values, 2, axis=(1, 2)))


def resonances(poles: Array) -> Array:
    """The top and the shoulders of each peak."""
    poles = poles[abs(poles.real) < _RESONANT_DAMPING * poles.imag]
    return np.concatenate([poles.imag + k * poles.real for k in (0, -2, 2)])


@serial_blas()
def sample(full: Response, rom_poles: Array) -> tuple[Array, Array]:
    """Frequencies around those of the reduced model, and the full response there."""
    sizes = abs(rom_poles[rom_poles != 0])
    low, high = sizes.min(initial=np.inf) / 10, sizes.max(initial=0) * 10
    if not sizes.size:
        low, high = 1e-2, 1e2
    budget = full.affordable_points
    peaks = resonances(rom_poles)
    if full.schur:
        peaks = np.concatenate([peaks, resonances(full.schur.poles)])
    elif peaks.size:
        origin = full.problem.core.factorize([0], True)[0]
        count = min(budget // 3, full.problem.system.order // 4)
        slowest = slowest_modes(full.problem, origin, count)[0]
        peaks = np.concatenate([peaks, resonances(slowest)])
    omega = np.unique(np.concatenate([np.geomspace(low, high, 2 * budget // 3), peaks]))
    values = full(omega)
    # The rest of the budget goes where the curve bends most.
    for _ in range(4):
        x, y = np.log(omega), np.log(gain(values) + 1e-300)
        width = np.diff(x)
        turn = abs(np.diff(np.diff(y) / np.maximum(width, 1e-9)))
        worst = np.argsort(-(np.r_[0, turn] + np.r_[turn, 0]) * width)[: budget // 12]
        more = np.sqrt(omega[worst] * omega[worst + 1])
        omega, first = np.unique(np.concatenate([omega, more]), return_index=True)
        values = np.concatenate([values, full(more)])[first]
    return omega, values
