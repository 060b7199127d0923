"""Seeded everyday models of 3000 to 10000 states in SI units, and a judge of their results."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import rirka
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from numpy.random import Generator

from .drawn import reduced
from .modal import Array

#: Of the interpolation at a shift, by SciPy's own factorization.
_INTERPOLATED = 1e-5


@dataclass(frozen=True)
class Drawn:
    label: str
    system: rirka.System
    order: int


def _steps(count: int) -> Any:
    return sp.diags([-1.0, 1.0], [0, 1], shape=(count, count + 1))


class _Sheet:
    """Bilinear elements on a rectangle, as maps from the nodes to the Gauss points."""

    def __init__(self, cells: tuple[int, int], size: tuple[float, float]) -> None:
        values, slopes = [], []
        for count, length in zip(cells, size, strict=True):
            means, half = abs(_steps(count)) / 2, _steps(count) / np.sqrt(12)
            values.append(sp.vstack([means - half, means + half]))
            slopes.append(sp.vstack([_steps(count) * count / length] * 2))
        self.value = sp.csr_array(sp.kron(*values))
        self.dx, self.dy = sp.kron(slopes[0], values[1]), sp.kron(values[0], slopes[1])
        lines = (np.linspace(0, end, count + 1) for count, end in zip(cells, size, strict=True))
        self.nodes = np.array([axis.ravel() for axis in np.meshgrid(*lines, indexing="ij")])
        self.points = (self.value @ self.nodes.T).T
        self.off_left_edge = np.flatnonzero(self.nodes[0] > 0)
        self._area = np.prod(size) / self.value.shape[0]

    def form(self, test: Any, trial: Any, weight: Any = 1.0) -> Any:
        weights = np.broadcast_to(self._area * weight, self.value.shape[0])
        return sp.csc_array(test.T @ sp.diags(weights) @ trial)

    def mass(self, density: Any) -> Any:
        return self.form(self.value, self.value, density)

    def conduction(self, conductivity: Any) -> Any:
        return sum(self.form(slope, slope, conductivity) for slope in (self.dx, self.dy))

    def steel(self) -> tuple[Any, Any, Array]:
        """Held at the left edge, in plane strain: K, the divergence, and the free unknowns."""
        free = np.r_[self.off_left_edge, self.nodes.shape[1] + self.off_left_edge]
        none, shear, bulk = 0 * self.dx, 81e9, 121e9
        xx, yy, xy = (
            sp.hstack(pair, "csc")[:, free]
            for pair in ((self.dx, none), (none, self.dy), (self.dy, self.dx))
        )
        terms = ((xx, 2 * shear), (yy, 2 * shear), (xy, shear), (xx + yy, bulk))
        return sum(self.form(strain, strain, size) for strain, size in terms), xx + yy, free


def _patches(random: Generator, places: Array, count: int, radius: float) -> Array:
    """Columns of smooth weights around some of the places, that sum to one."""
    centres = random.choice(places, count, axis=1)
    weights = np.exp(-(la.norm(places[:, :, None] - centres[:, None], axis=0) ** 2) / radius**2)
    return np.asarray(weights / weights.sum(axis=0))


def _taps(random: Generator, size: int, count: int) -> Array:
    """Columns that each pick one unknown."""
    return np.asarray(1.0 * (np.arange(size)[:, None] == random.choice(size, count, False)))


def _below(block: Array, rows: int) -> Array:
    return np.pad(block, ((0, rows), (0, 0)))


def _paper(random: Generator, inputs: int, outputs: int) -> rirka.System:
    A = rirka.examples.L10648(int(random.integers(15, 20)) ** 3).A
    ports = random.standard_normal((inputs + outputs, A.shape[0]))
    return rirka.System(A, ports[:inputs].T, ports[inputs:])


def _channel(random: Generator, inputs: int, outputs: int) -> rirka.System:
    """Water between two plates carries heat, with upwinded test functions."""
    length, gap, capacity, cells = 0.04, 0.008, 4.18e6, int(random.integers(100, 150))
    sheet, peak = _Sheet((cells, 36), (length, gap)), 10 ** random.uniform(-4.5, -2.4)
    speed = peak * (1 - (2 * sheet.points[1] / gap - 1) ** 2)
    upwinded = sheet.value + length / cells / 2 * sheet.dx
    K = sheet.conduction(0.6) + sheet.form(upwinded, sheet.dx, capacity * speed)
    free = sheet.off_left_edge
    heaters = _patches(random, sheet.nodes[:, free], inputs, 1e-3)
    sensors = _patches(random, sheet.nodes[:, free], outputs, 6e-4).T
    sensors[0] = (sheet.nodes[0, free] == length) / 37
    return rirka.System(-K[free][:, free], heaters, sensors, E=sheet.mass(capacity)[free][:, free])


def _board(random: Generator, inputs: int, outputs: int) -> rirka.System:
    """Islands of copper in epoxy, with a film on its face."""
    sheet = _Sheet((int(random.integers(70, 110)), 64), (0.1, 0.064))
    islands = _patches(random, sheet.points, int(random.integers(6, 20)), 7e-3)
    copper = (islands > 0.4 * islands.max(axis=0)).any(axis=1)
    K = sheet.conduction(np.where(copper, 400, 0.25)) + sheet.mass(10 ** random.uniform(3, 5))
    chips = _patches(random, sheet.nodes, inputs, 2e-3)
    sensors = _patches(random, sheet.nodes, outputs, 1e-3).T
    return rirka.System(-K, chips, sensors, E=sheet.mass(np.where(copper, 3.4e6, 1.9e6)))


def _machine(random: Generator, inputs: int, outputs: int) -> rirka.System:
    """Heat bends a steel arm, whose displacements follow at once. Index 1."""
    sheet = _Sheet((int(random.integers(50, 70)), 22), (1.4, 0.5))
    K, divergence, free = sheet.steel()
    cooling = sheet.conduction(45) + sheet.mass(10 ** random.uniform(1.3, 2.8))
    A = sp.bmat([[-cooling, None], [sheet.form(divergence, sheet.value, 6e6), -K]])
    motors = _below(_patches(random, sheet.nodes, inputs, 0.05), len(free))
    gauges = _below(_taps(random, len(free), outputs), cooling.shape[0])[::-1].T
    return rirka.System(A, motors, gauges, E=sp.block_diag([sheet.mass(3.7e6), 0 * K]))


def _mounted(random: Generator, inputs: int, outputs: int) -> rirka.System:
    """A steel sheet that rings in its plane, on a few dashpots."""
    sheet, thickness = _Sheet((int(random.integers(60, 90)), 20), (0.9, 0.2)), 0.008
    K, _, free = sheet.steel()
    M = sp.block_diag([sheet.mass(7850 * thickness)] * 2, "csc")[free][:, free]
    K, count = thickness * K, int(random.integers(1, 5))
    dashpots = sp.diags(_taps(random, len(free), count) @ 10 ** random.uniform(2, 4.5, count))
    damping = 4 * M + 10 ** random.uniform(-7, -5.5) * K + dashpots
    ports = _taps(random, len(free), inputs + outputs)
    return rirka.System.from_second_order(M, damping, K, ports[:, :inputs], ports[:, inputs:].T)


def _supply(random: Generator, inputs: int, _: int) -> rirka.System:
    """A power grid fed through bond wires. Some of its nodes have no capacitor."""
    side, feeds = int(random.integers(60, 80)), int(random.integers(4, 40))
    same, nodes = sp.identity(side), side**2
    wires = sp.vstack([sp.kron(_steps(side - 1), same), sp.kron(same, _steps(side - 1))])
    grid = wires.T @ sp.diags(10 ** random.uniform(0, 2, wires.shape[0])) @ wires
    bonds = sp.csc_array(_taps(random, nodes, feeds))
    A = sp.bmat([[-grid, -bonds], [bonds.T, -0.04 * sp.identity(feeds)]])
    capacitors = 10 ** random.uniform(-13, -11, nodes) * (random.random(nodes) < 0.7)
    loads = _below(_taps(random, nodes, inputs), feeds)
    E = sp.diags(np.r_[capacitors, 10 ** random.uniform(-10, -9, feeds)])
    return rirka.System(A, loads, loads.T, E=E)


def _cavity(random: Generator, inputs: int, outputs: int) -> rirka.System:
    """Small disturbances of a vortex in a box, on a staggered grid. Index 2."""
    cells, reynolds = int(random.integers(34, 46)), 10 ** random.uniform(0, 2.3)
    inner = sp.csc_array(cells * _steps(cells))[:, 1:-1]
    faces, centres = np.arange(1, cells) / cells, (np.arange(cells) + 0.5) / cells
    operators, places = [], []
    for lines in ((faces, centres), (centres, faces)):
        x, y = (np.pi * axis.ravel() for axis in np.meshgrid(*lines, indexing="ij"))
        flow = (np.sin(x) ** 2 * np.sin(2 * y), -np.sin(2 * x) * np.sin(y) ** 2)
        viscous = [_steps(len(line) + 1).tocsc()[:, 1:-1] * cells for line in lines]
        slopes = [sp.diags([-0.5, 0.5], [-1, 1], (len(line),) * 2) * cells for line in lines]
        along = (
            sp.kron(slopes[0], sp.identity(len(lines[1]))),
            sp.kron(sp.identity(len(lines[0])), slopes[1]),
        )
        carried = sum(sp.diags(speed) @ slope for speed, slope in zip(flow, along, strict=True))
        operators.append(sp.kronsum(*(P.T @ P for P in viscous[::-1])) + reynolds * carried)
        places.append([x / np.pi, y / np.pi])
    same = sp.identity(cells)
    divergence = sp.hstack([sp.kron(inner, same), sp.kron(same, inner)], "csr")[1:]
    constraints, velocities = divergence.shape
    ports = _patches(random, np.array(places[0]), inputs + outputs, 0.07)
    ports = _below(ports, velocities // 2 + constraints)
    A = sp.bmat([[-sp.block_diag(operators), divergence.T], [divergence, None]])
    E = sp.diags(np.r_[np.ones(velocities), np.zeros(constraints)])
    return rirka.System(A, ports[:, :inputs], ports[:, inputs:].T, E=E)


_BUILDERS: dict[str, Callable[[Generator, int, int], rirka.System]] = {
    "paper": _paper,
    "channel": _channel,
    "board": _board,
    "machine": _machine,
    "mounted": _mounted,
    "supply": _supply,
    "cavity": _cavity,
}
KINDS = tuple(_BUILDERS)


def draw(seed: int) -> Drawn:
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    inputs, outputs, order = map(int, random.integers((1, 1, 6), (7, 7, 41)))
    system = _BUILDERS[kind](random, inputs, outputs)
    ports = f"{system.inputs} to {system.outputs}"
    return Drawn(f"{kind}, {system.order} states, {ports}, r = {order}", system, order)


def interpolation_gap(system: rirka.System, rom: rirka.System) -> float:
    """Relative, at the mirror image of the pole that weighs most, in its direction."""
    poles, vectors = la.eig(rom.A, rom.E)
    inputs, outputs = la.solve(rom.E @ vectors, rom.B), rom.C @ vectors
    k = np.argmax(la.norm(inputs, axis=1) * la.norm(outputs, axis=0) / np.sqrt(-poles.real))
    shift, direction = -poles[k].conjugate(), inputs[k].conj()
    states = spla.spsolve(sp.csc_array(shift * system.E - system.A), system.B @ direction)
    full = system.C @ states + system.D @ direction
    return float(la.norm(full - rom.transfer(shift) @ direction) / la.norm(full))


def faults(drawn: Drawn, threads: int | None = None) -> list[str]:
    """The models are too large for a dense judge, so `h2_error` checks the estimate."""
    try:
        result, measured, warned = reduced(drawn.system, drawn.order, threads)
    except rirka.RirkaError as error:
        return [f"refused: {error}"]
    gap, estimate = interpolation_gap(drawn.system, result.rom), result.error_estimate
    checks = {
        f"unconverged: {result.message}": not result.converged,
        "warned": warned,
        f"not optimal: a gap of {gap:.2g}": not gap <= _INTERPOLATED,
        f"estimate off: {estimate:.3g} for {measured:.3g}": not (
            measured / 2 - 1e-9 <= estimate <= 2 * measured + 1e-9
        ),
    }
    return [fault for fault, found in checks.items() if found]
