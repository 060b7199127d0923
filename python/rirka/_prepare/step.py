"""What every step in front of the core can do. By default it changes nothing."""

from dataclasses import dataclass
from typing import Any

from .._model.system import System
from .._types import Array


@dataclass(frozen=True)
class Reduced:
    """A reduced model with its bases."""

    rom: System
    V: Array
    W: Array
    #: To be added to the feedthrough once all steps are undone.
    direct: Array | float = 0.0


class KeptPartsDiffer(Exception):
    """A reduced model lacks what the full one keeps, so their distance is infinite."""


class Step:
    def translate(self, rom: System) -> System:
        """Do to a reduced model what this step did to the full one."""
        return rom

    def lift(self, states: Array) -> Any:
        """From columns of new states to the old ones."""
        return states

    def restrict(self, states: Array) -> Any:
        return states

    def restore(self, reduced: Reduced) -> Reduced:
        """Undo this step on what the core returned."""
        return reduced


@dataclass(frozen=True)
class Rewrite(Step):
    """A step that replaces the model by another System."""

    system: System

    def carry(self, solver: Any) -> Any:
        """From a user's solver for the old model, one for the new."""
        return solver
