"""The responses that the last check compares. Points and errors are in the core's terms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._analysis.axis_norm import Comparison, peak_between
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

    @cached_property
    def peak(self) -> Comparison | None:
        """In a norm that is sampled, by the stand-in."""
        if not (self.prepared.request.norm.sampled and self.found.compared):
            return None
        return peak_between(*self.found.compared[0])

    def users_points(self, points: Array) -> Array:
        return to_z(points) if self.prepared.system.dt else points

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
        a, b = self.prepared.factor
        return np.asarray(
            self.found.gap_at(self.prepared, points) / (a + b * points[:, None, None])
        )

    def in_core_terms(self, points: Array, values: Array) -> Array:
        """What the steps of the norm make of a difference between two of the user's responses."""
        a, b = self.prepared.factor
        return np.asarray(values * self.prepared.weights / (a + b * points[:, None, None]))
