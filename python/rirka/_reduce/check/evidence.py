"""The responses that the last check compares. Points and errors are in the core's terms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._analysis.response import transfer_as_scaled
from ..._prepare.discrete import to_z
from ..._prepare.pipeline import Prepared
from ..._types import Array
from ..outcome import Found

#: The fresh factorizations of a full check.
FRESH_POINTS = 3
#: A smaller relative error is worth no note.
NOTICEABLE = 0.01


def worth_a_note(error: float, headline: float) -> bool:
    """Whether the error of a part is far above that of the whole."""
    return error > max(NOTICEABLE, 5 * headline)


@dataclass(frozen=True)
class Evidence:
    prepared: Prepared
    found: Found

    @cached_property
    def size(self) -> float:
        """The H2 norm of the core's reduced model."""
        found = self.found
        sizes = found.reduced.rom.C if found.balanced else found.small.channel_norms()
        return max(float(np.linalg.norm(sizes)), 1e-300)

    @property
    def sensitivity(self) -> float:
        """The share of the slowest true mode's stiffness that the digits leave open."""
        kept = self.prepared.kept
        return max(self.found.sensitivity, kept.sensitivity if kept else 0.0)

    def users_points(self, points: Array) -> Array:
        return to_z(points) if self.prepared.system.dt else points

    def users_frequency(self, size: float) -> float:
        dt = self.prepared.system.dt
        return float(2 * np.arctan(size) / dt if dt else size)

    def fresh(self, points: Array) -> Array:
        """The response of the user's model, with all that is kept."""
        prepared, whole = self.prepared, self.prepared.whole
        whole.core.set_tolerance(1e-12)
        values = whole.response(list(points))
        if prepared.system.dt:
            values = values * (1 - points[:, None, None]) / np.sqrt(2)
            return np.asarray(values + prepared.feedthrough)
        return np.asarray(values + whole.system.D)

    def reduced(self, points: Array) -> Array:
        return transfer_as_scaled(self.found.restored.rom, list(self.users_points(points)))

    def expected_gap(self, points: Array) -> Array:
        """Between the stand-in and the reduced model."""
        found = self.found
        assert found.stand_in
        if found.gap:
            return self.in_core_terms(points, found.gap(points) / self.prepared.weights)
        return np.asarray(found.stand_in.response(points) - found.small.response(points))

    def in_core_terms(self, points: Array, values: Array) -> Array:
        """What the steps of the norm make of a difference between two of the user's responses."""
        prepared, s, step = self.prepared, points[:, None, None], self.prepared.request.norm.step
        values = values * prepared.weights
        if prepared.system.dt:
            return np.asarray(values / (2 * s if step else 1 - s))
        return np.asarray(values / s if step else values)
