"""Whether a small model is passive: H + H^H has no negative eigenvalue on the imaginary axis."""

import numpy as np
import scipy.linalg as la
from numpy.linalg import norm

from .._types import Array
from .dense_norm import SchurModel

#: A negative eigenvalue below this share of the response is rounding error.
_ROUNDING = 1e-9
#: Above this the Hamiltonian pencil is slow, and the poles alone give the frequencies.
_PENCIL_LIMIT = 200


def _crossings(model: SchurModel, D: Array) -> Array:
    """The zeros of H + H^H, by its Hamiltonian pencil. Only there do eigenvalues change sign."""
    n, m = model.B.shape
    unit = np.sqrt(abs(model.poles).min() * abs(model.poles).max())
    gain = norm(model.B) * norm(model.C) / unit + 1e-300
    T, B, C = model.T / unit, model.B / (norm(model.B) + 1e-300), model.C / (norm(model.C) + 1e-300)
    zero = np.zeros((n, n))
    pencil = np.block(
        [[T, zero, B], [zero, -T.conj().T, -C.conj().T], [C, B.conj().T, (D + D.conj().T) / gain]]
    )
    zeros = la.eigvals(pencil, np.diag(np.r_[np.ones(2 * n), np.zeros(m)]))
    return np.asarray(unit * zeros[np.isfinite(zeros)])


def activity(values: Array) -> Array:
    """At each frequency, the least eigenvalue of (H + H^H) / 2 as a share of H."""
    least = np.linalg.eigvalsh(values + values.conj().swapaxes(1, 2))[:, 0] / 2
    return np.asarray(least / np.maximum(norm(values, axis=(1, 2)), 1e-300))


def active_frequencies(model: SchurModel, D: Array, rounding: float = 1e-13) -> Array:
    """Where it gives off more than this share of its largest response, the worst first."""
    poles = model.poles
    marks = np.r_[poles, abs(poles.imag) + poles.real, abs(poles.imag) - poles.real]
    if len(poles) <= _PENCIL_LIMIT:
        marks = np.r_[marks, _crossings(model, D)]
    edges = np.unique(np.r_[abs(marks.imag), abs(marks)])
    edges = edges[(edges > 0) & (edges < 1e6 * abs(poles).max())]
    omega = np.r_[0, edges[0] / 2, edges, np.sqrt(edges[1:] * edges[:-1]), 3 * edges[-1]]
    values = model.response(1j * omega) + D
    shares = activity(values)
    sizes = shares * norm(values, axis=(1, 2))
    active = (shares < -_ROUNDING) & (sizes < -rounding * norm(values, axis=(1, 2)).max())
    return np.asarray(omega[active][np.argsort(sizes[active])])


def most_active_frequency(model: SchurModel, D: Array) -> float | None:
    found = active_frequencies(model, D)
    return float(found[0]) if found.size else None
