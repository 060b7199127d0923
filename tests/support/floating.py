"""Seeded free, partly free, softly hung and insulated models, with the few digits of an export,
and a judge that holds their results against the unrounded model."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import rirka
import scipy.linalg as la
import scipy.sparse as sp
from numpy.random import Generator
from rirka._model.solid import steel_block

from .drawn import beam_matrices
from .modal import Array, dense

KINDS = ("free", "partly free", "hung", "insulated")
DIGITS = (16, 14, 10, 8)
#: A model has enough digits if they leave less than this share of its lowest true stiffness open.
_ENOUGH = 2e-3
#: The error among the resonances may be this multiple of the estimate, plus this share.
_ESTIMATES, _UNNOTICED = 5, 0.02
#: Dense forms are drawn up to this many unknowns.
_DENSE_UNKNOWNS = 110


def rounded(matrix: Any, digits: int) -> Any:
    """As a program prints it."""
    if digits >= 16:
        return matrix
    matrix = matrix.copy()
    values = matrix.data if sp.issparse(matrix) else matrix
    values[...] = np.reshape([float(f"{v:.{digits - 1}e}") for v in values.ravel()], values.shape)
    return matrix


@dataclass(frozen=True)
class Body:
    """``M q'' + K q = f``, or without `vibrates` ``M q' + K q = f``."""

    name: str
    M: Array
    K: Array
    #: Its modes at zero, and the unknowns that can be ports.
    free_modes: int
    spots: Array
    vibrates: bool = True

    def held_at(self, fixed: list[int], free_modes: int, name: str) -> "Body":
        stays = np.delete(np.arange(len(self.M)), fixed)
        M, K = (P[np.ix_(stays, stays)] for P in (self.M, self.K))
        return Body(name, M, K, free_modes, np.flatnonzero(np.isin(stays, self.spots)))


def _beam(random: Generator) -> Body:
    count = int(10 ** random.uniform(0.7, 1.8))
    side = random.uniform(0.01, 0.03) * random.uniform(0.8, 1.25, count) ** random.integers(2)
    lengths = np.full(count, random.uniform(0.5, 3) / count)
    M, K = map(dense, beam_matrices(lengths, 210e9 * side**4 / 12, 7850 * side**2))
    return Body("beam", M, K, 2, np.arange(0, len(M), 2))


def _solid(random: Generator) -> Body:
    cells = (int(random.integers(3, 13)), int(random.integers(1, 3)), int(random.integers(1, 3)))
    M, _, K = map(dense, steel_block(cells, clamped=False)._second_order or ())
    return Body("solid", M, K, 6, np.arange(len(M)))


def _network(random: Generator, rows: int, columns: int, spread: float) -> Array:
    """Links of random strength on a grid."""
    steps = [sp.diags([-1.0, 1.0], [0, 1], shape=(n - 1, n)) for n in (rows, columns) if n > 1]
    parts = [sp.kron(steps[0], sp.identity(columns))]
    links = sp.vstack(parts + [sp.kron(sp.identity(rows), step) for step in steps[1:]])
    strengths = random.uniform(1, 10) * 10 ** random.uniform(0, spread, links.shape[0])
    return dense(links.T @ sp.diags(strengths) @ links)


def _chain(random: Generator) -> Body:
    n = int(10 ** random.uniform(1, 2.4))
    K = 1e6 * _network(random, n, 1, 0.3)
    return Body("chain", np.diag(random.uniform(0.7, 1.4, n)), K, 1, np.arange(n))


def _linkage(random: Generator) -> Body:
    """Two beams on a hinge, the first of them clamped."""
    first, second = _beam(random), _beam(random)
    n = len(first.M)
    joined = np.eye(n + len(second.M))
    joined[n, n - 2] = 1
    joined = np.delete(joined, n, axis=1)
    M, K = (
        joined.T @ la.block_diag(*pair) @ joined
        for pair in ((first.M, second.M), (first.K, second.K))
    )
    spots = np.r_[first.spots, second.spots[1:] + n - 1]
    return Body("", M, K, 3, spots).held_at([0, 1], 1, "linkage")


def _plates(random: Generator) -> Body:
    """One or two bodies that exchange no heat with anything."""
    shapes = [random.integers(4, 24, 2) for _ in range(random.integers(1, 3))]
    K = la.block_diag(*(_network(random, m, n, random.uniform(0, 3)) for m, n in shapes))
    capacities = np.diag(10 ** random.uniform(1, 2.5, len(K)))
    return Body(f"{len(shapes)} plates", capacities, K, len(shapes), np.arange(len(K)), False)


def body_of(kind: str, random: Generator) -> Body:
    if kind == "insulated":
        return _plates(random)
    if kind != "partly free":
        return (_beam, _solid, _chain)[random.integers(3)](random)
    choice = random.integers(3)
    if choice == 0:
        return _beam(random).held_at([0], 1, "pinned beam")
    if choice == 1:
        return _solid(random).held_at([0, 1, 2], 3, "solid on a ball joint")
    return _linkage(random)


@dataclass(frozen=True)
class Drawn:
    label: str
    system: rirka.System
    options: dict[str, Any]
    #: Points among the true modes, the roots of their quadrature weights, and the response there.
    points: Array
    roots: Array
    values: Array
    enough_digits: bool
    #: The most poles at zero that the result may have.
    most_zeros: int


def modes_of(body: Body) -> tuple[Array, Array]:
    """The eigenvalues, of which the free ones are exact, and the shapes of unit mass."""
    shapes = la.eigh(body.K, body.M)[1]
    wide = shapes.astype(np.longdouble)
    values = (wide * (sp.csr_array(body.K).astype(np.longdouble) @ wide)).sum(axis=0)
    values[: body.free_modes] = 0
    return values.astype(float), shapes


def _damping(random: Generator, body: Body, lowest: float) -> tuple[str, Array, float]:
    """Its name, its part without K, and the multiple of K."""
    ratio, spots = 10 ** random.uniform(-2.5, -1.3), body.spots
    name = ["rayleigh", "rayleigh", "stiffness damping", "dampers", "gyroscopic"][
        random.integers(5)
    ]
    alpha = ratio * lowest * 10 ** random.uniform(-3, 0) * (name != "stiffness damping")
    rest, masses = alpha * body.M, body.M.diagonal()
    if name == "dampers":
        chosen = random.choice(spots, 2, replace=False)
        rest[chosen, chosen] += 0.02 * lowest * masses[chosen] * len(spots) * random.random(2)
    if name == "gyroscopic":
        i, j = spots[:-1], spots[1:]
        spin = 0.2 * lowest * np.sqrt(masses[i] * masses[j])
        rest[i, j] += spin
        rest[j, i] -= spin
    return name, rest, ratio / lowest * 10 ** random.uniform(-0.5, 0.3)


def quadrature(poles: Array, lowest: float, dt: float | None) -> tuple[Array, Array]:
    """From half the lowest true frequency on, with points across each resonance."""
    high = 0.999 * np.pi / dt if dt else 10 * abs(poles).max()
    peaks = poles[poles.imag > -3 * poles.real][:60]
    across = peaks.imag[:, None] + peaks.real[:, None] * np.sinh(np.linspace(-3, 3, 11))
    omega = np.unique(np.r_[np.geomspace(lowest / 2, high, 150), across.ravel()])
    omega = omega[(omega >= lowest / 2) & (omega <= high)]
    return np.exp(1j * omega * dt) if dt else 1j * omega, np.sqrt(np.gradient(omega))


def _response(A: Array, B: Array, C: Array, points: Array) -> Array:
    T, U = la.schur(A, "complex")
    B, C, poles, values = U.conj().T @ B, C @ U, T.diagonal().copy(), []
    for point in points:
        np.fill_diagonal(T, poles - point)
        values.append(-C @ la.solve_triangular(T, B, check_finite=False))
    return np.array(values)


@dataclass(frozen=True)
class _Model:
    """``E x' = A x + B u``, ``y = C x``"""

    A: Array
    B: Array
    C: Array
    E: Array

    @classmethod
    def of(cls, M: Array, damping: Array | None, K: Array, B: Array, C: Array) -> "_Model":
        """Without damping it is of first order. With it, C has columns for the velocities too."""
        if damping is None:
            return cls(-K, B, C, M)
        one = np.eye(len(M))
        A = np.block([[0 * M, one], [-K, -damping]])
        return cls(A, np.vstack([0 * B, B]), C, la.block_diag(one, M))

    def standard(self, dt: float | None) -> tuple[Array, Array]:
        """Without E; with `dt`, for inputs that are held between the samples."""
        A, B = np.linalg.solve(self.E, self.A), np.linalg.solve(self.E, self.B)
        if not dt:
            return A, B
        n, gain = len(A), la.norm(B) * dt
        both = la.expm(dt * np.block([[A, B / gain], [np.zeros((B.shape[1], n + B.shape[1]))]]))
        return both[:n, :n], gain * both[:n, n:]


def _exported(
    form: str, parts: tuple[Any, ...], B: Array, C: Array, digits: int, dt: float | None
) -> rirka.System:
    """From M, the damping and K."""
    # Dividing by the mass hides the digits, so the user has to give them.
    given = digits if form == "without E, of a rounded one" else None
    if form.endswith("of a rounded one"):
        parts, digits = tuple(P if P is None else rounded(P, digits) for P in parts), 16
    model, n = _Model.of(parts[0], parts[1], parts[2], B, C), len(B)
    if form == "second order":
        M, damping, K = (rounded(sp.csc_array(P), digits) for P in parts)
        return rirka.System.from_second_order(M, damping, K, B, C[:, :n], Cv=C[:, n:])
    if form == "with E":
        A, E = (rounded(sp.csc_array(P), digits) for P in (model.A, model.E))
        return rirka.System(A, model.B, C, E=E)
    A, B = model.standard(dt)
    return rirka.System(rounded(A, digits), rounded(B, digits), C, dt=dt, digits=given)


def _form(random: Generator, body: Body) -> str:
    forms = ["with E"] * 2 + ["second order"] * 4 * body.vibrates
    if len(body.M) <= _DENSE_UNKNOWNS * (1 if body.vibrates else 3):
        forms += ["without E", "sampled"] * 2
        forms += ["without E, of a rounded one", "sampled, of a rounded one"]
    return forms[random.integers(len(forms))]


def draw(seed: int) -> Drawn:
    random = np.random.default_rng([seed, 1])
    kind, digits = KINDS[seed % len(KINDS)], DIGITS[seed // len(KINDS) % len(DIGITS)]
    body = body_of(kind, random)
    # Other units, such as inches and minutes.
    force, rate = 10 ** (random.uniform(-3, 3, 2) * random.integers(2))
    body = replace(body, M=force * body.M / rate ** (1 + body.vibrates), K=force * body.K)
    M, K, n = body.M, body.K, len(body.M)
    values, shapes = modes_of(body)
    first, stiffness = abs(shapes[:, body.free_modes]), np.diag(values)
    lowest = values[body.free_modes] ** (0.5 if body.vibrates else 1)
    share = values[body.free_modes] / (first @ abs(K) @ first)
    B, C = (np.eye(n)[random.choice(body.spots, random.integers(1, 4))] for _ in range(2))
    C[0] += B[0] * (not body.vibrates)  # or they might lie on different plates
    B, traits = B.T, [body.name, f"{digits} digits"]
    options: dict[str, Any] = {"keep_unstable": True}

    if kind == "hung":
        softness = 10 ** random.uniform(-6, -2.6)
        masses = M.diagonal() * np.isin(np.arange(n), body.spots)
        springs = np.diag(softness * lowest**2 * masses * random.uniform(0.5, 2, n))
        K, stiffness = K + springs, stiffness + shapes.T @ springs @ shapes
        share *= softness / 10
        options = [{"keep_below": float(lowest / 4)}, options, {}][
            random.choice(3, p=[0.6, 0.2, 0.2])
        ]

    # The truth is in modal coordinates, where the free modes are exact.
    damping, modal = None, _Model.of(np.eye(n), None, stiffness, shapes.T @ B, C @ shapes)
    if body.vibrates:
        name, rest, beta = _damping(random, body, lowest)
        velocity = random.random() < 0.25
        traits += [name, *["velocity"] * velocity]
        damping, C = rest + beta * K, np.hstack([C * (not velocity), C * velocity])
        losses, outputs = (
            shapes.T @ rest @ shapes + beta * stiffness,
            C @ la.block_diag(shapes, shapes),
        )
        modal = _Model.of(np.eye(n), losses, stiffness, modal.B, outputs)
        unit = np.r_[np.sqrt(np.maximum(values, lowest**2)), np.ones(n)]
        modal = replace(modal, A=unit[:, None] * modal.A / unit, C=modal.C / unit)

    form = _form(random, body)
    dt = 10 ** random.uniform(-1.7, -0.5) / lowest if form.startswith("sampled") else None
    system = _exported(form, (M, damping, K), B, C, digits, dt)
    poles = np.array(sorted(la.eigvals(modal.A), key=abs))
    points, roots = quadrature(poles, lowest, dt)
    truth = _response(*modal.standard(dt), modal.C, points)

    if random.random() < 0.6:
        options["error"] = float(10.0 ** -random.integers(2, 5))
    else:
        options["order"] = min(2 * body.free_modes + int(random.integers(2, 16)), system.order - 2)
    label = f"{kind}, {', '.join(traits)}, {form}, {system.order} states, {options}"
    if kind == "hung" and "keep_below" not in options:
        # The suspension's own resonance has to be fitted, and so known within its width.
        share *= min(-10 * poles[0].real / abs(poles[0]), 1)
    # Sampling a rounded model hides its digits for good, so only its own response can be known.
    hidden = form == "sampled, of a rounded one" and digits < 14
    truth = _response(system.A, system.B, system.C, points) if hidden else truth
    enough = max(2.5 * 10.0**-digits, 2e-15) < _ENOUGH * share and not hidden
    most_zeros = min(body.free_modes, *system.D.shape) * (1 + body.vibrates)
    return Drawn(label, system, options, points, roots, truth, bool(enough), most_zeros)


def faults(drawn: Drawn, threads: int | None = None) -> list[str]:
    """What is wrong with the reduction. Too few digits excuse a refusal or a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", rirka.OrderWarning)
        try:
            result = rirka.reduce(drawn.system, **drawn.options, threads=threads)
        except rirka.RirkaError as refusal:
            return [f"refused: {refusal}" if drawn.enough_digits else "too few digits"]
    rom, weights = result.rom, drawn.roots[:, None, None]
    gaps = drawn.values - _response(rom.A, rom.B, rom.C, drawn.points) - rom.D
    error = la.norm(weights * gaps) / la.norm(weights * drawn.values)
    remedies = [note for note in result.notes if "keep_below" in note or "digits" in note]
    others = [warning for warning in caught if str(warning.message) not in remedies]
    said = bool(remedies or caught)
    zeros = int((result.kept_poles == (1 if rom.dt else 0)).sum())
    checks = {
        f"silently wrong: {error:.3g} for an estimate of {result.error_estimate:.3g}": not said
        and not error <= _ESTIMATES * result.error_estimate + _UNNOTICED,
        f"unconverged: {result.message}": drawn.enough_digits
        and not (result.converged or result.message in remedies),
        f"too many zeros: {zeros}": drawn.enough_digits and zeros > drawn.most_zeros,
        "too few digits": said and not drawn.enough_digits,
        "remedy named": drawn.enough_digits and bool(remedies),
        f"warned: {[str(warning.message) for warning in others]}": drawn.enough_digits
        and bool(others),
    }
    return [fault for fault, found in checks.items() if found]
