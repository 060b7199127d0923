"""Stand-ins that follow the full model until a small model's error is certain in the norm."""

import numpy as np

from .. import _core
from .._types import Array
from .axis_norm import Axis, AxisNorm, Comparison, Response
from .curve import Curve
from .dense_norm import CentredModel, SchurModel
from .measure import Measurement

#: A last step may move the error by this share.
_ACCURACY = 1e-2
#: An error below this share of the response moves by rounding.
_NO_ERROR = 1e-8
#: It starts around the poles of a reduced model, up to this multiple of the fastest.
_BEYOND_POLES = 10
#: A reduction's own is solved at up to so many peaks of the error, and at most so often.
_PEAKS, _MOST_ROUNDS = 4, 6


class Followed:
    def __init__(self, axis: Axis, poles: Array) -> None:
        """`poles` show where the response lies."""
        low, high = axis.band
        if high == np.inf and poles.size:
            high = _BEYOND_POLES * max(float(abs(poles).max()), low)
        self._axis, self.core = axis, axis.prepared.problem.core.follower((low, high))
        #: Of the last error, as a share of it.
        self.uncertainty = 1.0
        self.norm = self._now()

    def _now(self) -> AxisNorm:
        self.curve = Curve.of_core(self._axis.prepared, CentredModel.of(*self.core.response()))
        return AxisNorm(self._axis, self.curve)

    def grow(self, other: Response) -> AxisNorm:
        moved = self.core.grow(lambda: self._now().tolerance(other, _ACCURACY))
        self.uncertainty, self.norm = min(moved * _ACCURACY, 1) * (moved > 1), self._now()
        self.norm.require_defined()
        return self.norm


class Refined:
    """That of a reduction on the whole axis, which saves a large model a second one."""

    def __init__(self, axis: Axis, reducer: "_core.Reducer", stand_in: SchurModel) -> None:
        self._axis, self.core, self.uncertainty = axis, reducer, 1.0
        self._take(stand_in)

    def _take(self, stand_in: SchurModel) -> None:
        self.stand_in, self.curve = stand_in, Curve.of_core(self._axis.prepared, stand_in)
        self.norm = AxisNorm(self._axis, self.curve)

    def grow(self, other: Response) -> AxisNorm:
        """Until the full model's residuals at the peaks of the error no longer move the highest."""
        (omega, heights), least = self.norm.peaks(other), _NO_ERROR * self.norm.peak_size + 1e-300
        for _ in range(_MOST_ROUNDS):
            poles, before = np.r_[self.curve.poles, other.poles], heights.max()
            points = 1j * np.minimum(omega[np.argsort(-heights)[:_PEAKS]], abs(poles).max())
            U, _, Vh = np.linalg.svd(self.curve.at(points) - other.at(points))
            # As far off the axis as the nearest pole, a solve tells as much, and needs no factor.
            points = points + abs(points[:, None] - poles).min(axis=1)
            directed = list(zip(points, Vh[:, 0].conj(), U[:, :, 0], strict=True))
            self._take(SchurModel(*self.core.refine(directed)))
            omega, heights = self.norm.peaks(other)
            self.uncertainty = float(abs(heights.max() - before) / (before + least))
            if self.uncertainty <= _ACCURACY / 2:
                break
        return self.norm


def measurement(stand_in: Followed | Refined, found: Comparison) -> Measurement:
    error = found.error * found.size
    return Measurement(found.size, error, stand_in.uncertainty * error)
