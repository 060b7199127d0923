"""A small model's response in the user's weighted units, as a function of the core's s."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la

from .. import _core
from .._errors import InvalidSystemError
from .._model.system import System
from .._prepare.discrete import from_discrete
from .._prepare.pipeline import Prepared
from .._prepare.step import KeptPartsDiffer
from .._prepare.step_response import StepResponse
from .._solvers.singular import is_singular
from .._types import Array
from .dense_norm import CentredModel, SchurModel

#: The decomposition of a larger reduced model takes more than seconds.
MOST_STATES = 600


def times_factor(
    A: Array, B: Array, C: Array, D: Array, factor: tuple[float, float]
) -> tuple[Array, Array]:
    """The C and the D of ``D + (a + b s) C (s - A)^-1 B``."""
    a, b = factor
    return a * C + b * C @ A, D + b * C @ B


@dataclass(frozen=True)
class Curve:
    """``constant + (a + b s) model(s)``, without the part that is kept."""

    model: SchurModel | CentredModel
    constant: Array
    factor: tuple[float, float] = (1, 0)
    kept: Callable[[Array], Array] | None = None

    @classmethod
    def of_core(
        cls, prepared: Prepared, model: SchurModel | CentredModel, direct: Array | float = 0.0
    ) -> "Curve":
        """`direct` is as in Reduced."""
        constant = prepared.constant + direct * prepared.weights
        return cls(model, constant, prepared.factor, prepared.kept_response)

    @classmethod
    def of_filter(cls, system: System) -> "Curve":
        if not system.dt:
            return cls(SchurModel.of(system), system.D)
        own = from_discrete(system)
        return cls(SchurModel.of(own.system), own.feedthrough, (0.5**0.5, -(0.5**0.5)))

    @classmethod
    def of_reduced(cls, prepared: Prepared, rom: System) -> "Curve | None":
        """Of a user's model, unless that lacks what the full one keeps."""
        steps = tuple(step for step in prepared.steps if not isinstance(step, StepResponse))
        plain = replace(prepared, steps=steps)
        try:
            own = plain.translate(rom) if rom.order <= MOST_STATES else rom
        except KeptPartsDiffer:
            return None
        if own.order > MOST_STATES or is_singular(own.E):
            raise InvalidSystemError(
                "with a band, a filter or the peak norm, the reduced model needs a regular E and "
                f"at most {MOST_STATES} states"
            )
        D = from_discrete(rom).feedthrough if rom.dt else rom.D
        return cls.of_core(plain, SchurModel.of(own), D - prepared.feedthrough)

    @property
    def poles(self) -> Array:
        return self.model.poles

    @property
    def stable(self) -> bool:
        return bool(self.poles.real.max() < 0)

    def gain(self, points: Array) -> Array:
        """Of the model, at each point."""
        return np.asarray(self.factor[0] + self.factor[1] * points)[:, None, None]

    def at(self, points: Array) -> Array:
        return np.asarray(self.constant + self.gain(points) * self.model.response(points))

    def rest(self, points: Array, values: Array) -> Array:
        """Its `values` without what is kept."""
        return values

    def whole(self, points: Array, values: Array) -> Array:
        """And with it."""
        return np.asarray(values + self.kept(points)) if self.kept else values

    def proper(self) -> tuple[SchurModel, Array]:
        """The same as a model and a feedthrough."""
        assert isinstance(self.model, SchurModel)
        C, D = times_factor(*self.model.triple, self.constant, self.factor)
        return replace(self.model, C=C), D

    def hankel_values(self) -> Array:
        return np.asarray(la.svdvals(_core.hankel_matrix(self.proper()[0].triple)))
