"""A SPICE subcircuit of capacitors and controlled sources. Each state is the voltage of a node."""

import re
import textwrap
from collections.abc import Iterator
from typing import IO

import numpy as np

from ..._types import Array
from .identifiers import identifier, parameter_names, port_labels
from .stacked import Stacked

#: For each kind of port, what the pins mean.
PORTS = {
    "signal": (
        "Each input is the voltage of its pin against ref, and draws next to no current.",
        "Each output is an ideal voltage source against ref.",
    ),
    "impedance": ("Each input is the current into a pin, and its output is that pin's voltage.",),
    "admittance": ("Each input is the voltage of a pin, and its output is the current into it.",),
}
#: In ohms: the path to ground of a pin that must not load the circuit.
_OPEN = 1e15
#: In siemens: that of a state without a loss of its own. A source takes its current back.
_LEAST_LOSS = 1e-3
#: A pole at zero moves left by this share of the slowest other one, so that it can come to rest.
_LEAK = 1e-8
#: PSpice reads no longer line.
_WIDEST = 132
#: Words of the simulators' expressions, and of their controlled sources.
_RESERVED = re.compile(
    r"(?i)e|k|q|pi|time|temp(er)?|tnom|hertz|freq|gmin|vt|boltz|planck|echarge|kelvin|m|params?"
    r"|if|and|or|not|div|mod|u|v|i|a?(sin|cos|tan)h?|arctan|exp|ln|log(10)?|sqrt?|abs|sgn|pwr|pow"
    r"|min|max|n?int|floor|ceil|limit|table|a?gauss|a?unif"
    r"|value|vol|cur|poly|laplace|chebyshev|n?(and|or)|xor|vccs|vcvs|pwl|ternary_fcn|ddt|s?idt|sdt"
)


def write_spice(model: Stacked, name: str, ports: str, file: IO[bytes]) -> None:
    system, names = model.system, parameter_names(model.parameters, _RESERVED)
    labels = port_labels(system)
    if ports == "signal":
        pins = {
            f"{kind}{k}": text
            for kind, own in zip(("in", "out"), labels, strict=True)
            for k, text in enumerate(own, 1)
        }
    else:
        pins = {f"p{k}": text for k, text in enumerate(labels[0], 1)}
    values = "".join(
        f" {own}={value:.17g}" for own, value in zip(names, model.centre[1:], strict=True)
    )
    lines = [
        f"* Reduced model with {system.order} states, written by rirka",
        *(f"* {line}" for line in PORTS[ports]),
        *(f"* {pin}: {ascii(label)[1:-1]}" for pin, label in pins.items() if label),
        *(
            f"* {own} must lie between {p.range[0]:g} and {p.range[1]:g}"
            for own, p in zip(names, model.parameters, strict=True)
        ),
        f".subckt {identifier(name)} {' '.join(pins)} ref{' params:' * bool(values)}{values}",
        *_states(model, names),
        *(f"R{k} y{k} ref 1" for k in range(1, system.outputs + 1)),
        *_pins(ports, system.inputs, system.outputs),
    ]
    file.write("\n".join([*map(_folded, lines), ".ends", ""]).encode("ascii"))


def _folded(line: str) -> str:
    mark = "* " if line.startswith("*") else "+ "
    parts = textwrap.wrap(line, _WIDEST, subsequent_indent=mark, break_on_hyphens=False)
    return "\n".join(parts)


def _pins(ports: str, inputs: int, outputs: int) -> Iterator[str]:
    """They tie the nodes in1, y1 and so on to the outside."""
    for k in range(1, inputs + 1):
        if ports == "impedance":
            yield from (
                f"VP{k} p{k} s{k} 0",
                f"HP{k} in{k} ref VP{k} 1",
                f"E{k} s{k} ref y{k} ref 1",
            )
        elif ports == "admittance":
            yield from (f"E{k} in{k} ref p{k} ref 1", f"GP{k} p{k} ref y{k} ref 1")
            yield f"RP{k} p{k} ref {_OPEN:g}"
        else:
            yield f"RP{k} in{k} ref {_OPEN:g}"
    if ports == "signal":
        yield from (f"E{k} out{k} ref y{k} ref 1" for k in range(1, outputs + 1))


def _states(model: Stacked, names: list[str]) -> Iterator[str]:
    """Simulators have absolute tolerances, so voltages and conductances are made about one."""
    system, (sizes, slowest) = model.system, model.state_sizes()
    volts = np.where(sizes.any(axis=1), sizes.max(axis=1), 1)
    A, E = model.A * volts, model.E * volts
    rows = np.maximum(abs(model.at_centre(A)), slowest * abs(model.at_centre(E))).max(axis=1)[
        :, None
    ]
    A, E, B, C = A / rows, E / rows, system.B / rows, system.C * volts
    if np.linalg.cond(model.at_centre(A)) * _LEAK**1.5 > 1:
        A = A - _LEAK * slowest * E
    capacitors = np.maximum(model.at_centre(E).diagonal(), 0)
    losses = -model.at_centre(A).diagonal()
    resistors = np.where(losses > 0, losses, _LEAST_LOSS)
    E[0] -= np.diag(capacitors)
    A[0] += np.diag(resistors)
    yield from (f"C{k} x{k} ref {size:.17e}" for k, size in enumerate(capacitors, 1) if size)
    yield from (f"RX{k} x{k} ref {1 / size:.17e}" for k, size in enumerate(resistors, 1))
    # The voltage across an inductor is the derivative of its current.
    unit = abs(E * model.centre[:, None, None]).max() or 1.0
    for k in map(int, np.flatnonzero(E.any(axis=(0, 1))) + 1):
        yield from (f"GL{k} ref d{k} x{k} ref 1", f"L{k} d{k} ref {unit:.17e}")
    for letter, stack, target, source in (
        ("E", -E / unit, "x", "d"),
        ("A", A, "x", "x"),
        ("B", B[None], "x", "in"),
        ("C", C[None], "y", "x"),
        ("D", system.D[None], "y", "in"),
    ):
        # Each drives a current, the entry times a voltage, into the node of its row.
        for i, j in np.argwhere(stack.any(axis=0)) + 1:
            gain = _expression(stack[:, i - 1, j - 1], names)
            yield f"G{letter}{i}_{j} ref {target}{i} {source}{j} ref {gain}"


def _expression(terms: Array, names: list[str]) -> str:
    more = "".join(
        f" + ({size:.17e})*{name}" for size, name in zip(terms[1:], names, strict=False) if size
    )
    return f"{{{terms[0]:.17e}{more}}}" if more else f"{terms[0]:.17e}"
