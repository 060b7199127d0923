"""Chooses the linear solver. All but the default reach the core through `Bridge`."""

from collections.abc import Callable
from importlib import import_module, metadata
from typing import Any, TypeVar

import scipy.sparse as sp

from .. import _core
from .._errors import InvalidSystemError
from .._model.system import System
from .._types import Matrix
from .bridge import Bridge
from .mapped import MappedSolver, is_object
from .polynomial import Polynomial

SOLVERS = ("sparselu", "pardiso", "amg", "mumps")
_T = TypeVar("_T")
#: Nominal seconds from which another solver is worth a word.
_SLOW_FACTORIZATION = 1.0


def make_solver(
    choice: Any, system: System, threads: int
) -> tuple[Bridge | None, tuple[Matrix, ...] | None]:
    """The solver (None for SparseLU), and (M, damping, K) if it works on those."""
    second_order = system._structure and system._structure[:3]
    name = "sparselu" if choice is None else choice
    if is_object(choice):
        if not second_order:
            return Bridge(choice, Polynomial([-system.A, system.E])), None
        # A force enters the second half of the equations, and moves the first half of the states.
        n = system.order // 2
        quadratic = MappedSolver(choice, sp.eye(2 * n, n, -n), sp.eye(n, 2 * n))
        return Bridge(quadratic, Polynomial(second_order[::-1])), second_order
    if not isinstance(name, str) or name not in SOLVERS:
        raise InvalidSystemError(
            f"solver must be one of {', '.join(SOLVERS)}, or an object with a method "
            f"factorize(shift), not {choice!r}"
        )
    if name == "sparselu":
        return None, second_order
    matrix = Polynomial(second_order[::-1] if second_order else [-system.A, system.E])
    backend = import_module(f"{__package__}.{name}").Solver(matrix, threads)
    return Bridge(backend, matrix), second_order


def faster_solver_note(choice: Any, core: _core.RealProblem) -> str:
    """SparseLU is slow on large 3D meshes. The supernodal factors, which use threads, are not."""
    if choice not in (None, "sparselu") or core.threaded() or core.cost()[0] < _SLOW_FACTORIZATION:
        return ""
    if not any(metadata.distributions(name="mkl")):
        return ""
    return (
        "MKL is installed, and its PARDISO factorizes large models of an unsymmetric pattern "
        'several times faster: --solver pardiso (solver="pardiso")'
    )


def is_distributed(choice: Any) -> bool:
    return isinstance(choice, str) and choice == "mumps"


def collectively(choice: Any, work: Callable[[], _T]) -> _T:
    """Run `work`: with MUMPS on the first rank, while the others serve it and get its result."""
    if not is_distributed(choice):
        return work()
    from .ranks import run_on_first_rank

    return run_on_first_rank(work)
