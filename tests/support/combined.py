"""All pairs and some triples of options, on heated rods and chains of masses.

Their damping is proportional at every value, so real modes give the response and its parts.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import rirka
import scipy.linalg as la
import scipy.sparse as sp
from numpy.linalg import norm

from .modal import Array, dense

_OPTIONS = ("error", "match_dc", "band", "weights", "free", "keep_below")
_FORMS = ("passive", "second_order", "parameters")
_TRIPLES = (
    ("band", "free", "parameters"),
    ("match_dc", "free", "passive"),
    ("match_dc", "passive", "parameters"),
    ("band", "passive", "second_order"),
    ("match_dc", "band", "second_order"),
    ("band", "keep_below", "second_order"),
    ("error", "match_dc", "passive"),
    ("passive", "second_order", "parameters"),
)
#: Each of these goes with each of the others too.
_MEASURES = (
    ("peak",),
    ("filter",),
    ("peak", "filter"),
    ("band", "relative"),
    ("band", "feedthrough"),
)
_MEASURED = ((*own, other) for own in _MEASURES for other in _OPTIONS + _FORMS if other not in own)
_SETS = (*combinations(_OPTIONS + _FORMS, 2), *_TRIPLES, *_MEASURED, ("match_dc", "no feedthrough"))
KINDS = tuple(" + ".join(own) for own in _SETS)
#: The quadrature resolves no smaller error, and a recipe may be ahead by this factor.
_FLOOR, _LEEWAY = 1e-5, 1.05
_RANGE, _VALUES = (1.0, 3.0), 1 + (np.arange(8) + 0.5) / 4

Response = Callable[[Array], Array]


@dataclass(frozen=True)
class Drawn:
    label: str
    options: dict[str, Any]
    #: The mass and the stiffness, and what a parameter adds to each.
    M: Array
    K: Array
    slopes: tuple[Array, Array] | None
    B: Array
    C: Array
    #: None for heat.
    rayleigh: tuple[float, float] | None
    kept: int
    #: Of the first mode that is not kept.
    omega: float

    def _roles(self, M: Array, K: Array) -> dict[str, Any]:
        parts = {"E": M, "A": -K}
        if self.rayleigh:
            parts = {"M": M, "damping": self.rayleigh[0] * M + self.rayleigh[1] * K, "K": K}
        return {role: sp.csc_array(P) for role, P in parts.items()}

    @property
    def model(self) -> rirka.System | rirka.ParametricSystem:
        parts, ports = self._roles(self.M, self.K), {"B": self.B, "C": self.C}
        if self.rayleigh and "passive" in self.options:
            ports |= {"C": 0 * self.C, "Cv": self.C}
        make: Any = rirka.System.from_second_order if self.rayleigh else rirka.System
        system: rirka.System = make(**parts, **ports)
        if not self.slopes:
            return system
        terms = {role: P for role, P in self._roles(*self.slopes).items() if P.nnz}
        return rirka.ParametricSystem(system, [rirka.Parameter("p", _RANGE, **terms)])

    def modes(self, value: float, basis: Array | None = None) -> tuple[Array, Array]:
        """Within the `basis`."""
        Q, (mass, stiffness) = (
            np.eye(len(self.M)) if basis is None else basis,
            self.slopes or (0, 0),
        )
        M, K = self.M + value * mass, self.K + value * stiffness
        values, shapes = la.eigh(Q.T @ K @ Q, Q.T @ M @ Q)
        values[: self.kept] *= abs(values[: self.kept]) > 1e-9 * values[self.kept]
        return values, Q @ shapes

    def response(self, values: Array, shapes: Array, points: Array) -> Array:
        s = points[:, None, None]
        lag = s + values
        if self.rayleigh:
            lag = s**2 + s * (self.rayleigh[0] + self.rayleigh[1] * values) + values
            lag = lag / s if "passive" in self.options else lag
        return np.asarray(self.C @ shapes / lag @ (shapes.T @ self.B))


def draw(seed: int) -> Drawn:
    random, own = np.random.default_rng([seed, 5]), set(_SETS[seed % len(_SETS)])
    structure = "second_order" in own or random.random() < 0.5
    n = int(random.choice([random.integers(30, 70), 260], p=[0.85, 0.15]))
    mass, spring = (
        10 ** random.uniform(-3, 1),
        10 ** random.uniform(*(4, 8) if structure else (-1, 1)),
    )
    masses, springs = (unit * 10 ** random.uniform(-0.3, 0.3, n) for unit in (mass, spring))
    links, kept = np.diff(np.eye(n), axis=0), int(bool(own & {"free", "keep_below"}))
    K = links.T * springs[1:] @ links
    K[0, 0] += 0 if "free" in own else spring * (1e-3 / n if kept else 1)
    values = la.eigvalsh(K, np.diag(masses))
    omega = float(values[kept] ** (0.5 if structure else 1))
    stiffer = links.T * (springs[1:] * (np.arange(n - 1) < n / 3)) @ links / 4
    heavier = np.diag(masses.sum() / 20 * (np.arange(n) == random.integers(n)))
    slopes = (heavier, 0 * K) if random.random() < 0.5 else (0 * K, stiffer)
    ports = int(random.integers(1 + ("weights" in own), 3))
    B, C = (np.eye(n)[random.choice(np.arange(n // 8, n), ports, replace=False)] for _ in "BC")
    weights = 10 ** random.uniform(-1, 1, ports)
    choices: dict[str, dict[str, Any]] = {
        "error": {"error": 0.05},
        "band": {"band": (2 * omega, (6 if structure else 300) * omega)},
        "weights": {"input_weights": weights, "output_weights": weights},
        "free": {"keep_unstable": True},
        "keep_below": {"keep_below": omega / 4},
        "parameters": {},
        "peak": {"norm": "peak"},
        "no feedthrough": {"feedthrough": False},
        "filter": {"output_weights": rirka.System(-4 * omega, 1, 4 * omega)},
    }
    options = (
        {} if "error" in own else {"order": (int(random.integers(3, 6)) + kept) * (1 + structure)}
    )
    for name in sorted(own, reverse=True):
        options |= choices.get(name, {name: True})
    return Drawn(
        f"{'chain' if structure else 'rod'} of {n}, {ports} ports, {KINDS[seed % len(KINDS)]}",
        options,
        np.diag(masses),
        K,
        slopes if "parameters" in own else None,
        B.T,
        B if "passive" in own else C,
        (0.03 * omega, 0.02 / omega) if structure else None,
        kept,
        omega,
    )


class _Norm:
    """That of the options, by Gauss's rule."""

    def __init__(self, drawn: Drawn, kept: int, peak: bool = False) -> None:
        options, omega = drawn.options, drawn.omega
        self._drawn, self._kept, self.step = drawn, kept, "match_dc" in options
        self.values = _VALUES if drawn.slopes else np.zeros(1)
        least = omega * (1e-2 if kept and "keep_unstable" in options else 1e-4)
        low, high = options.get("band", (least, 1e7 * omega))
        per_decade = (40 if drawn.rayleigh else 3) * (4 if peak else 1)
        edges = np.geomspace(low, high, int(per_decade * np.log10(high / low)) + 2)
        nodes, weights = np.polynomial.legendre.leggauss(4)
        halves = np.diff(edges)[:, None] / 2
        grid = (edges[:-1, None] + halves * (1 + nodes)).ravel()
        if peak:
            grid[[0, -1]] = low, high
        self._points = 1j * np.r_[least, grid]
        self._peak = peak or "norm" in options or "relative" in options
        scales, after = (
            options.get("input_weights", np.ones(len(drawn.C))),
            options.get("output_weights"),
        )
        roots = np.sqrt(halves * weights).ravel() / (grid if self.step else 1)
        roots = np.ones(len(grid)) if self._peak else roots
        filtered = isinstance(after, rirka.System)
        roots = roots / abs(1 + 0.25j * filtered * grid / omega)
        self._scales = np.outer(scales ** (not filtered), scales)
        self._roots = roots[:, None, None] * self._scales

    def of(self, response: Response, sizes: Array | float = 1.0) -> float:
        values = response(self._points)
        if self._peak:
            return float((norm(self._roots * values[1:], 2, axis=(1, 2)) / sizes).max())
        return float(norm(self._roots * (values[1:] - self.step * values[0].real)))

    def errors(self, reduced: Callable[[float], Response]) -> Array:
        """At each value."""
        drawn, found = self._drawn, []
        for value in self.values:
            values, shapes = drawn.modes(value)
            full, own = drawn.response(values, shapes, self._points), reduced(value)(self._points)
            rest = partial(drawn.response, values[self._kept :], shapes[:, self._kept :])
            sizes, size = 1.0, self.of(rest)
            if "relative" in drawn.options:
                sizes, size = norm(self._scales * full[1:], 2, axis=(1, 2)), 1.0
            found.append(self.of(lambda _: full - own, sizes) / size)  # noqa: B023
        return np.array(found)

    def offset(self, rom: rirka.System) -> float:
        """At rest, as a share of the largest response of what is not kept."""
        drawn, (values, shapes), at = self._drawn, self._drawn.modes(0), self._points[:1]
        rest = drawn.response(values[self._kept :], shapes[:, self._kept :], self._points)
        gap = drawn.response(values, shapes, at) - _response(rom)(at)
        return float(abs(gap.real).max() / abs(rest).max())

    def best_modes(self, order: int) -> Array:
        """The errors of a projection on those that are largest at the centre."""
        drawn = self._drawn
        values, shapes = drawn.modes(self.values.mean())
        each = [partial(drawn.response, values[[k]], shapes[:, [k]]) for k in range(len(values))]
        sizes = np.r_[[np.inf] * drawn.kept, list(map(self.of, each[drawn.kept :]))]
        count = max(order // (1 + bool(drawn.rayleigh)), drawn.kept + 1)
        basis = shapes[:, np.argsort(-sizes)[:count]]
        return self.errors(lambda value: partial(drawn.response, *drawn.modes(value, basis)))


def _at(rom: Any, value: float) -> rirka.System:
    return rom.at(p=value) if isinstance(rom, rirka.ParametricSystem) else rom  # type: ignore[no-any-return]


def _response(rom: rirka.System) -> Response:
    A, E = dense(rom.A), dense(rom.E)
    return lambda s: rom.C @ np.linalg.solve(s[:, None, None] * E - A, rom.B[None]) + rom.D


def _has_its_form(drawn: Drawn, rom: Any) -> bool:
    if isinstance(rom, rirka.ParametricSystem) != bool(drawn.slopes):
        return False
    for own in (_at(rom, value) for value in _RANGE):
        if "second_order" in drawn.options:
            parts = [dense(P) for P in own._second_order or ()]
            if not parts or any(la.eigvalsh(P + P.T)[0] < -1e-12 * norm(P) for P in parts):
                return False
        H = _response(own)(1j * drawn.omega * np.geomspace(1e-2, 1e6, 2000))
        power = np.linalg.eigvalsh(H + H.conj().swapaxes(1, 2))[:, 0] / norm(H, axis=(1, 2))
        if "passive" in drawn.options and power.min() < -1e-7:
            return False
    return True


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def faults(drawn: Drawn, threads: int | None = None) -> list[str]:
    options = drawn.options
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", rirka.OrderWarning)
        try:
            result = rirka.reduce(drawn.model, **options, threads=threads)
        except rirka.RirkaError as refusal:
            return [f"refused: {refusal}"]

    # A velocity does not see the pole at zero. Unless the damping of the free body is kept, that
    # is a slow pole like any other.
    kept = drawn.kept * bool(result.kept_poles.size or "kept" in result.message)
    if kept < drawn.kept and "passive" in options and drawn.rayleigh:
        caught = [one for one in caught if one.category is not rirka.SlowPoleWarning]
    judge = _Norm(drawn, kept)

    def errors(rom: Any) -> Array:
        return judge.errors(lambda value: _response(_at(rom, value)))

    own, recipes = errors(result.rom), {"modes": _rms(judge.best_modes(result.rom.order))}
    for dropped in (
        ("band", "relative"),
        ("output_weights", "input_weights"),
        ("norm",),
        ("relative",),
    ):
        if dropped[0] in options:
            fewer = {name: options[name] for name in options.keys() - {*dropped, "error"}}
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                other = rirka.reduce(
                    drawn.model, **fewer | {"order": result.rom.order}, threads=threads
                )
            recipes[f"without {dropped[0]}"] = _rms(errors(other.rom))
    true, estimate = _rms(own), result.error_estimate
    offset = judge.offset(result.rom) if judge.step and not drawn.slopes else 0.0
    peak = _Norm(drawn, kept, True).errors(lambda value: _response(_at(result.rom, value))).max()
    # With parameters, a result has seen other values.
    leeway = 2 if drawn.slopes else _LEEWAY
    checks = {
        f"peak off: {result.peak_error:.3g} for {peak:.3g}": not (
            peak / leeway - _FLOOR <= result.peak_error <= leeway * peak + _FLOOR
        ),
        f"unconverged: {result.message}": not result.converged,
        f"estimate off: {estimate:.3g} for {true:.3g}": not (
            (true - _FLOOR) / 2 <= estimate <= 2 * (true + _FLOOR)
            and own.max() <= _LEEWAY * options.get("error", np.inf)
        ),
        f"steady state off: {offset:.1e}": not offset < 1e-4,
        "form lost": not _has_its_form(drawn, result.rom),
        f"worse than a recipe: {true:.3g} for {recipes}": true
        > _LEEWAY * min(recipes.values()) + _FLOOR,
        f"warned: {[str(warning.message) for warning in caught]}": bool(caught),
    }
    return [fault for fault, found in checks.items() if found]
