"""The deck's step as inputs: its loads, and the temperatures of its sinks and its fixed nodes.

Each is a column with an entry for each row, and then the value of each unknown that is held.
"""

import numpy as np

from ...._types import Array, Matrix
from ...limits import FileFault
from ...unknowns import TEMPERATURE, dofs_of, keys_of
from .cards import real
from .constraints import in_force
from .loads import StepLoads
from .mesh import CalculixMesh
from .remarks import LOADS, SINKS, left_out, on_left_out


class Step:
    def __init__(self, mesh: CalculixMesh, structure: bool) -> None:
        self._mesh, self._structure = mesh, structure
        self._loads, self._rows = StepLoads(mesh.deck, mesh.ties), len(mesh.keys)
        self._left = left_out(mesh.deck, structure)
        self._doubts: list[str] = []

    @property
    def notes(self) -> list[str]:
        """On what has not been asked for, or could not be followed."""
        return self._doubts + on_left_out(self._left, self._structure)

    def _column(self, rows: Array | float = 0.0) -> Array:
        return np.pad(np.zeros(self._rows) + rows, (0, len(self._mesh.held)))

    def loads(self) -> Array:
        mesh, total = self._mesh, self._column()
        for keyword in LOADS[self._structure]:
            try:
                total += sum(
                    self._column(mesh.column(own)[: self._rows]) for own in self._loads.of(keyword)
                )
            except FileFault as fault:
                self._doubts.append(f"the deck's *{keyword} is not among the loads: {fault}")
                continue
            self._left = [name for name in self._left if name != f"*{keyword}"]
            if any(card.has("AMPLITUDE") for card in in_force(mesh.deck, keyword)):
                self._doubts.append(f"the amplitude of *{keyword} is left out: the input scales it")
        return total

    def sinks(self, K: Matrix) -> dict[float, Array]:
        """For each temperature that the deck gives: the column of one kelvin there.

        The sums of the rows of K are what flows in from all of them together.
        """
        mesh, deck = self._mesh, self._mesh.deck
        self._left = [name for name in self._left if name not in SINKS]
        fixed = {k: value for (k, dof), value in mesh.ties.prescribed.items() if dof == TEMPERATURE}
        cards = in_force(deck, "FILM") + in_force(deck, "RADIATE")
        given = {real(line[2]) for card in cards for line in card.lines if line[2:]}
        everything = np.r_[K @ np.ones(self._rows), dofs_of(mesh.held) == TEMPERATURE]
        if any(card.has("AMPLITUDE") for card in cards + in_force(deck, "BOUNDARY")):
            self._doubts.append("the amplitudes of the sink and fixed temperatures are left out")
        if len(given := given | {*fixed.values()}) <= 1:
            return {min(given, default=0.0): everything}
        if in_force(deck, "RADIATE"):
            raise FileFault("with *RADIATE, all sinks and fixed nodes must have one temperature")
        found = {
            sink: self._column(mesh.column(own)[: self._rows])
            for sink, own in self._loads.films().items()
        }
        rest, claimed = everything - sum(found.values()), np.zeros(len(everything), bool)
        for value in set(fixed.values()):
            nodes = [node for node in fixed if fixed[node] == value]
            beside = [
                k for node in nodes for own in deck.elements_at.get(node, []) for k in own.nodes
            ]
            mask = np.r_[
                np.isin(mesh.nodes, beside),
                np.isin(mesh.held, keys_of(np.array(nodes), TEMPERATURE)),
            ]
            if (both := np.flatnonzero(mask & claimed)).size:
                raise FileFault(
                    f"node {mesh.nodes[both[0]]} lies beside nodes that are fixed at different "
                    "temperatures, and the export does not show the share of each: hold them by a "
                    "large *FILM instead"
                )
            found[value], claimed = found.get(value, 0) + mask * rest, claimed | mask
        return dict(sorted(found.items()))
