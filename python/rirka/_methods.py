"""The seam through which System's convenience methods reach the layers above it."""

from ._analysis.export import to_control, to_pymor, to_scipy
from ._analysis.poles import poles
from ._analysis.response import transfer
from ._analysis.simulate import simulate

__all__ = ["poles", "simulate", "to_control", "to_pymor", "to_scipy", "transfer"]
