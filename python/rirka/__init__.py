"""H2-optimal reduction of large linear models ``E x' = A x + B u``, ``y = C x + D u``."""

from importlib.metadata import version

from . import examples, plot
from ._analysis.norms import h2_error, h2_norm
from ._analysis.optimality import optimality_residual
from ._analysis.worst import hankel_values, peak_error
from ._config import build_config
from ._errors import (
    AccuracyWarning,
    ConvergenceWarning,
    InvalidSystemError,
    OrderWarning,
    ReductionInterrupted,
    RirkaError,
    SingularShiftError,
    SlowPoleWarning,
    SolverError,
    TriangleWarning,
    UnstableSystemError,
)
from ._io import save
from ._model.parametric import Parameter, ParametricSystem
from ._model.result import Iteration, Result
from ._model.system import System
from ._reduce.arguments import error_curve, reduce, superelement
from ._reduce.parts.assembly import join
from ._setup import load

__all__ = [
    "AccuracyWarning",
    "ConvergenceWarning",
    "InvalidSystemError",
    "Iteration",
    "OrderWarning",
    "Parameter",
    "ParametricSystem",
    "ReductionInterrupted",
    "Result",
    "RirkaError",
    "SingularShiftError",
    "SlowPoleWarning",
    "SolverError",
    "System",
    "TriangleWarning",
    "UnstableSystemError",
    "build_config",
    "error_curve",
    "examples",
    "h2_error",
    "h2_norm",
    "hankel_values",
    "join",
    "load",
    "optimality_residual",
    "peak_error",
    "plot",
    "reduce",
    "save",
    "superelement",
]
__version__ = version("rirka")

# Pickles then name the public home of a class, which never moves.
System.__module__ = Result.__module__ = Iteration.__module__ = __name__
Parameter.__module__ = ParametricSystem.__module__ = __name__
