"""A model as the simulators' formats take it: dense, of first order, and term by term."""

from dataclasses import dataclass

import numpy as np

from ..._model.checks import to_dense
from ..._model.parametric import Parameter, ParametricSystem, base_of, parameters_of
from ..._model.system import System
from ..._types import Array

#: A pole below this share of the fastest is at zero.
_ZERO = 1e-13
#: The states are sampled at the sizes of so many poles.
_RATES = 12


@dataclass(frozen=True)
class Stacked:
    system: System
    parameters: tuple[Parameter, ...]
    #: The model's own matrix, and then the one that each parameter multiplies.
    A: Array
    E: Array
    #: The factors of those at the centre of the range.
    centre: Array

    @classmethod
    def of(cls, model: System | ParametricSystem) -> "Stacked":
        model = model._with_fixed_inputs() if isinstance(model, ParametricSystem) else model
        system, parameters = base_of(model), parameters_of(model)
        n, half = system.order, system.order // 2
        A, E = np.zeros((2, 1 + len(parameters), n, n), system.B.dtype)
        A[0], E[0] = to_dense(system.A), to_dense(system.E)
        for k, parameter in enumerate(parameters, 1):
            places = {"A": (A[k], 1), "E": (E[k], 1), "M": (E[k, half:, half:], 1)}
            places |= {"K": (A[k, half:, :half], -1), "damping": (A[k, half:, half:], -1)}
            for role, matrix in parameter._matrices.items():
                places[role][0][:] = places[role][1] * to_dense(matrix)
        values = model._centre.values() if isinstance(model, ParametricSystem) else ()
        return cls(system, parameters, A, E, np.array([1.0, *values]))

    def at_centre(self, stack: Array) -> Array:
        return np.tensordot(self.centre, stack, 1)

    def state_sizes(self) -> tuple[Array, float]:
        """About how large each state, a row, gets under each input of one; and the size of the
        slowest pole that is not zero."""
        A, E = self.at_centre(self.A), self.at_centre(self.E)
        rates = abs(System(A, self.system.B, self.system.C, E=E).poles())
        rates = rates[rates > _ZERO * rates.max(initial=0)]
        rates = rates if rates.size else np.array([abs(A).max() / abs(E).max() or 1.0])
        rates = rates[np.unique(np.linspace(0, len(rates) - 1, _RATES).astype(int))]
        # Off the axis, so that no resonance is met, and turned, so that no growing pole is.
        solves = (np.linalg.solve((0.3 + 1j) * rate * E - A, self.system.B) for rate in rates)
        return np.max([abs(x) for x in solves], axis=0), float(rates[0])
