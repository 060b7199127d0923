"""What every step in front of the core can do. By default it changes nothing."""

from dataclasses import dataclass

from .._model.system import System
from .._types import Array


@dataclass(frozen=True)
class Reduced:
    """A reduced model with its bases."""

    rom: System
    V: Array
    W: Array


class Step:
    def translate(self, rom: System) -> System:
        """Do to a reduced model what this step did to the full one."""
        return rom

    def restore(self, reduced: Reduced) -> Reduced:
        """Undo this step on what the core returned."""
        return reduced
