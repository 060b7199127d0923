"""Errors and warnings. The core raises its errors through the functions at the end."""

from importlib import import_module
from typing import Any


class RirkaError(Exception):
    """Base of every error raised on purpose."""


class InvalidSystemError(RirkaError, ValueError):
    """A model, a file or an argument that cannot be used as given."""


class UnstableSystemError(RirkaError):
    """The model has a pole, ``.pole``, on or beyond the imaginary axis, or the unit circle."""

    def __init__(self, pole: complex, hints: str = "", discrete: bool = False) -> None:
        super().__init__(pole, hints, discrete)
        self.pole = complex(pole)
        self._hints, self._discrete = hints, discrete

    def at(self, values: str) -> "UnstableSystemError":
        """The same, of a model with parameters."""
        return _UnstableInRange(self.pole, f"at {values}, {self._cause()}")

    def __str__(self) -> str:
        return (
            f"{self._cause()}If the pole belongs to the model, --keep-unstable "
            "(keep_unstable=True) keeps it exactly and reduces the rest"
            + ("." if self._discrete else "; --shift ALPHA would move all poles instead.")
        )

    def _cause(self) -> str:
        pole = self.pole
        shown = f"{pole.real + 0.0:.6g}" if pole.imag == 0 else f"{pole:.6g}"
        if self._discrete:
            place = "on the unit circle" if abs(pole) <= 1 + 1e-10 else "outside the unit circle"
        elif pole.real <= 1e-10 * abs(pole):
            place = "on the imaginary axis, within rounding"
        else:
            place = "in the right half-plane"
        return (
            f"the model is not stable: it has a pole at {shown}, {place}, so it has no H2 norm. "
            f"{self._hints}"
        )


class _UnstableInRange(UnstableSystemError):
    def __str__(self) -> str:
        free = " --keep-unstable (keep_unstable=True) keeps a pole at zero." * (self.pole == 0)
        return (
            f"{self._hints}Narrow the range of the parameters to where the model is stable.{free}"
        )


class UndampedError(UnstableSystemError, InvalidSystemError):
    """All poles are on the axis, so that there is no stable rest."""

    def __str__(self) -> str:
        return (
            "the model is undamped: all its poles lie on the imaginary axis, so it has no H2 norm, "
            "and keep_unstable would have to keep them all. Add damping, such as Rayleigh's "
            "alpha*M + beta*K: with --rayleigh ALPHA,BETA or --damping-ratio Z@F1,F2 (rayleigh= in "
            "load), or in System.from_second_order. A circuit needs its resistances."
        )


class SolverError(RirkaError):
    """A linear solver is missing or has failed."""


class SingularShiftError(SolverError):
    """``sE - A`` is singular. A user's solver raises this to make the core step aside."""

    def __init__(
        self, message: str = "sE - A is singular at this s: choose one off the poles"
    ) -> None:
        super().__init__(message)


class TooLargeError(SolverError, MemoryError):
    """The factors would not fit."""


class MissingPackageError(RirkaError, ImportError):
    """An optional package is needed."""


class FileAccessError(RirkaError, OSError):
    """A file cannot be opened or written."""


class MissingFileError(InvalidSystemError, FileNotFoundError):
    """There is no model at the path."""


class ReductionInterrupted(KeyboardInterrupt):
    """Ctrl-C during `reduce`; ``.result`` holds the best model so far."""

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.result = result


class ConvergenceWarning(UserWarning):
    """A result is unconverged or unstable, or misses the requested error."""


class AccuracyWarning(ConvergenceWarning):
    """An error or a norm is less certain than promised."""


class RefutedWarning(AccuracyWarning):
    """A fresh solve has shown the error to be far above its estimate."""


class SlowPoleWarning(UserWarning):
    """A few slow poles carry nearly all of the norm, and the rest is poorly matched."""


class FarOffWarning(SlowPoleWarning, ConvergenceWarning):
    """So poorly that the result does not count as converged."""


class TriangleWarning(UserWarning):
    """The matrices of a model seem to hold only one triangle of symmetric ones."""


class OrderWarning(UserWarning):
    """A model of lower order than requested is already exact."""


def optional_module(name: str, purpose: str, install: str) -> Any:
    """Import an optional package, or say how to install it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise MissingPackageError(
            f"{purpose} needs a package that cannot be imported ({error}). Install it: {install}"
        ) from error


def zero_response() -> RirkaError:
    return InvalidSystemError(
        "the strictly proper part of the transfer function is zero: no input reaches an output "
        "through the states, so there is nothing to reduce. Check B and C."
    )


def too_large(reason: str) -> RirkaError:
    return TooLargeError(
        f"the model is too large for the default solver: {reason}. Use solver 'pardiso' (smaller "
        "factors), 'mumps' (factors spread over machines) or 'amg' (no factors), or more memory."
    )


def breakdown(reason: str) -> RirkaError:
    return RirkaError(
        f"the computation broke down: {reason}. Check the model for entries near the limits of "
        "floating point, or try another start or order."
    )


def needs_structure(purpose: str) -> InvalidSystemError:
    return InvalidSystemError(
        f"{purpose} needs a structure, and this model is of first order: give M, damping and K, as "
        "to System.from_second_order"
    )
