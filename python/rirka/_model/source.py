"""How the unknowns of a System give those of the user's own model, if loading changed them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._types import Array, Matrix


@dataclass(frozen=True, eq=False)
class Source:
    #: What each of the user's rows stands for, if the file says so.
    mesh: Any = None
    #: The rows are ``shapes @ unknowns + static @ inputs``. None changes nothing.
    shapes: Matrix = None
    static: Array | None = None
    #: The values of the mesh's held unknowns, for each input.
    prescribed: Array | None = None
    #: Where each input acts, or NaN.
    places: Array | None = None
    #: An input holds the heat from some sinks, which a film coefficient would change.
    has_sinks: bool = False
    #: Of a model in modal coordinates: the System without its damping ratio, and that ratio.
    undamped: tuple[Any, float] | None = None

    def rows(self, unknowns: Array) -> Array:
        """From columns of those, without the static part."""
        return np.asarray(unknowns if self.shapes is None else self.shapes @ unknowns)

    def behind(self, shapes: Matrix, static: Array | None = None) -> "Source":
        """For new unknowns, which give the present ones in this way."""
        parts = [
            P for P in (self.static, None if static is None else self.rows(static)) if P is not None
        ]
        whole = shapes if self.shapes is None else self.shapes @ shapes
        return replace(self, shapes=whole, static=np.sum(parts, axis=0) if parts else None)
