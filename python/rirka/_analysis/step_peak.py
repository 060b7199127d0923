"""The largest value of a stable model's step response, over all times."""

from collections import deque

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from .._types import Array
from .dense_norm import SchurModel
from .peaks import ringing

#: Each octave of time gets two to this power samples: without resonances, and with them.
_SMOOTH, _RINGING = 4, 11
#: The first step, as a share of the fastest time constant; and the end, in the slowest ones.
_FIRST_STEP, _LAST_TIME = 1e-3, 12
#: Eigenvectors of this condition still leave the error its digits.
_WORST_CONDITION = 1e6


def step_peaks(model: SchurModel, D: Array, discrete: bool) -> Array:
    """Of each channel. A `discrete` one is given by its bilinear image.

    A step of time h takes x to ``x + X x + G``. Doubling h needs only ``X (2 + X)``, which keeps
    the digits of slow poles beside fast ones.
    """
    (T, B, C), rates = _in_modes(model).triple, -model.poles.real
    diagonal = not np.triu(T, 1).any()
    T = np.diag(T)[:, None] if diagonal else T
    times = np.multiply if diagonal else np.matmul
    if discrete:
        inverse = (
            1 / (1 - T) if diagonal else la.solve_triangular(np.eye(len(T)) - T, np.eye(len(T)))
        )
        X, G, step = 2 * times(inverse, T), 2 * times(inverse, B), 1.0
        C = C * inverse.T if diagonal else C @ inverse
        D, rates = D + C @ B, 2 * rates / abs(1 - model.poles) ** 2
    else:
        step = _FIRST_STEP / abs(T).sum(axis=1).max()
        X, G = (step * (P + times(step * T / 2, P + times(step * T / 3, P))) for P in (T, B))
    depth = _RINGING if ringing(model.poles).size or discrete else _SMOOTH
    steps = deque([(X, G)], maxlen=depth + 1)

    def run_from(x: Array) -> Array:
        """The largest outputs in the states that all sums of the shorter steps lead to."""
        for X, G in list(steps)[:-1]:
            x = np.hstack([x, x + times(X, x) + np.tile(G, x.shape[1] // G.shape[1])])
        return np.asarray(abs((C @ x).reshape(len(C), -1, B.shape[1]) + D[:, None]).max(axis=1))

    peaks = None
    while peaks is None or step < _LAST_TIME / rates.min():
        X, G = steps[-1]
        steps.append((2 * X + times(X, X), 2 * G + times(X, G)))
        step *= 2
        if len(steps) > depth:  # from the longest step, up to twice that
            peaks = np.maximum(run_from(0 * B) if peaks is None else peaks, run_from(steps[-1][1]))
    return np.asarray(peaks)


def _in_modes(model: SchurModel) -> SchurModel:
    if model.diagonal:
        return model
    poles, vectors = la.eig(model.T)
    with np.errstate(all="ignore"):
        inverse = np.linalg.pinv(vectors, 1e-300)
    if not norm(inverse, axis=1).max() < _WORST_CONDITION:
        return model
    return SchurModel(np.diag(poles), inverse @ model.B, model.C @ vectors)
