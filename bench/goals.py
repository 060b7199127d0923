"""Each goal against its balanced peer, and the cost of goals and of keeping unstable poles."""

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import rirka
from common import at_hand, model, print_header, print_row, run_sections, side_by_side
from rirka._model.solid import steel_block
from rirka._prepare.pipeline import Prepared
from support.balanced import band_truncation, residualisation, standard
from support.generated import chip, ladder
from support.modal import Modal
from support.worst import classical_errors

#: The peers are dense, so they get a larger model through one of this order.
_DENSE_LIMIT, _VIA = 1000, 60
STEADY = {"heat-cont": 4, "build": 10, "CDplayer": 10, "iss": 20, "rail_5177": 11, "supply:100": 12}
BANDS = {
    "build": (6, (10.0, 22.0)),
    "CDplayer": (8, (1e3, 1e4)),
    "iss": (10, (5.0, 30.0)),
    "rail_5177": (11, (1e-3, 1e-1)),
    "L10000": (8, (100.0, 1e4)),
    "solid:5040": (10, (2e4, 4e4)),
}
PEAKS = {"build": [12], "CDplayer": [12], "iss": [12, 24], "heat-cont": [4]}
COLUMNS = ["model", "states", "r", "error", "peer's error", "plain optimum's", "time / plain"]
Peer = Callable[[rirka.System, int], rirka.System]


def _compare(name: str, system: rirka.System, order: int, peer: Peer, **goal: Any) -> None:
    (seconds, result), (plain_seconds, plain) = side_by_side(
        partial(rirka.reduce, system, order, **goal), partial(rirka.reduce, system, order)
    )
    small = system
    if system.order > _DENSE_LIMIT:
        small = rirka.reduce(system, _VIA, tol=1e-3, match_dc="match_dc" in goal).rom
    other = peer(small, order)
    measured = {key: value for key, value in goal.items() if key != "passive"}
    errors = [f"{rirka.h2_error(system, rom, **measured):.4g}" for rom in (result, other, plain)]
    errors[0] += " (unconverged)" * (not result.converged)
    errors[1] += " (unstable)" * bool(other.poles().real.max() >= 0)
    if "match_dc" in goal:
        errors[2] = f"settles {plain.dc_error:.2%} off"
    print_row([name, system.order, order, *errors, seconds / plain_seconds])


def match_dc() -> None:
    print_header("match_dc against balanced residualisation", COLUMNS)
    for name in at_hand(STEADY):
        _compare(name, model(name), STEADY[name], residualisation, match_dc=True)


def band() -> None:
    print_header("band against frequency-limited balanced truncation", COLUMNS)
    for name in at_hand(BANDS):
        order, edges = BANDS[name]
        label = f"{name}, {edges[0]:g} to {edges[1]:g}"
        _compare(label, model(name), order, partial(band_truncation, band=edges), band=edges)


def peak() -> None:
    peers = ["truncation", "residualisation", "Hankel"]
    print_header(
        "Peak errors in multiples of the floor",
        ["model", "r", "peak norm", "H2 optimum", *peers, "seconds"],
    )
    for name in at_hand(PEAKS):
        for order in PEAKS[name]:
            system = model(name)
            own, plain = (rirka.reduce(system, order, norm=norm) for norm in ("peak", "h2"))
            others = classical_errors(system, Modal.of_matrices(*standard(system)), order)
            ours = [rirka.peak_error(system, one) / one.peak_floor for one in (own, plain)]
            print_row(
                [name, order, *ours, *(others[k] / others["floor"] for k in peers), own.seconds]
            )


def peak_cost() -> None:
    def untold(system: rirka.System) -> rirka.Result:
        with patch.object(Prepared, "is_large", False):
            return rirka.reduce(system, 20)

    columns = [
        "model",
        "seconds",
        "with the worst case / without",
        "peak norm / plain",
        "peak error / floor",
    ]
    print_header("The cost of the worst case, at r = 20", columns)
    for name in at_hand(["rail_79841", "solid:200000"]):
        system = model(name)
        (plain, _), (bare, _), (own, result) = side_by_side(
            *(partial(work, system) for work in (partial(rirka.reduce, order=20), untold)),
            partial(rirka.reduce, system, 20, norm="peak"),
        )
        print_row(
            [
                name,
                plain,
                plain / bare,
                own / plain,
                rirka.peak_error(system, result) / result.peak_floor,
            ]
        )


def _positive_real_truncation(system: rirka.System, order: int) -> rirka.System:
    from pymor.core.logger import set_log_levels
    from pymor.reductors.bt import PRBTReductor

    set_log_levels({"pymor": "ERROR"})
    # Its Riccati solvers need a time unit near that of the poles.
    A, B, C = standard(system)
    rate = float(np.linalg.norm(A, 2))
    size = np.sqrt(np.linalg.norm(B / rate) / np.linalg.norm(C))
    scaled = rirka.System(A / rate, B / (rate * size), C * size, system.D)
    A, B, C, _, E = PRBTReductor(scaled.to_pymor()).reduce(order).to_matrices()
    return rirka.System(rate * A, rate * B, C, system.D, E)


def passive() -> None:
    """The peer needs a feedthrough, so each port gets a resistor of a thousandth of H(0)."""
    print_header("passive against pyMOR's positive-real balanced truncation", COLUMNS)
    cases = [
        (f"line:{sections}", ladder(sections, loss), order)
        for sections, loss, order in ((40, 1.0, 10), (120, 0.5, 20), (1000, 1.0, 12))
    ]
    cases += [(name, model(name), order) for name, order in (("supply:15", 8), ("supply:100", 12))]
    for name, bare, order in cases:
        D = 1e-3 * np.linalg.norm(bare.transfer(0), 2) * np.eye(bare.inputs)
        system = rirka.System(bare.A, bare.B, bare.C, D, bare.E)
        _compare(name, system, order, _positive_real_truncation, passive=True)


def _destabilised(system: rirka.System, count: int) -> rirka.System:
    """Shifted to the widest gap behind at least so many poles."""
    rates = np.sort(-system.poles(count + 3).real)[count - 1 :]
    widest = np.argmax(np.diff(rates))
    return system.shifted(-rates[widest : widest + 2].mean())


def split() -> None:
    columns = "model,states,kept poles,seconds,stable twin,time / twin at 20,at the whole order"
    print_header("keep_unstable, with 20 states for the stable rest", columns.split(","))
    flow, cells = model("L10000"), (60, 12, 6)
    cases = [
        ("chip, insulated", chip(2, film=0), "cooled", chip(2)),
        ("solid, free", steel_block(cells, clamped=False), "clamped", steel_block(cells)),
        ("L10000, shifted", _destabilised(flow, 3), "unshifted", flow),
        ("chip, shifted", _destabilised(chip(2), 50), "unshifted", chip(2)),
    ]
    for name, system, twin_name, twin in cases:
        kept = len(rirka.reduce(system, error=0.1, keep_unstable=True).kept_poles)
        (seconds, _), *twins = side_by_side(
            partial(rirka.reduce, system, kept + 20, keep_unstable=True),
            *(partial(rirka.reduce, twin, order) for order in (20, kept + 20)),
        )
        ratios = (seconds / twin_seconds for twin_seconds, _ in twins)
        print_row([name, system.order, kept, seconds, twin_name, *ratios])


if __name__ == "__main__":
    run_sections(__doc__, match_dc, band, peak, peak_cost, passive, split)
