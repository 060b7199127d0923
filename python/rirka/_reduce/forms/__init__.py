"""Reduced models that keep a form: parameters, or mass, damping and stiffness."""

from ..._errors import InvalidSystemError
from ..._model.parametric import ParametricSystem, base_of, parameters_of
from ..._model.result import Result
from ..._model.system import System
from ..._prepare.second_order import find_second_order
from ..._solvers.blas import serial_blas
from ..._solvers.choice import is_distributed
from ..._solvers.mapped import is_object
from .job import Job
from .parametric import reduce_over_range
from .structure import reduce_structure


def reduce_in_form(
    model: System | ParametricSystem, job: Job, second_order: bool
) -> tuple[Result, str, Warning | None]:
    """With how the run ended, and what to warn of."""
    _require_offered(model, job)
    system = base_of(model)
    # A structure that was saved in first-order form is found again.
    recognised = None if system._second_order or model is not system else find_second_order(system)
    if second_order and not (system._second_order or recognised):
        raise InvalidSystemError(
            "second_order needs a structure, and this model is of first order: give M, damping "
            "and K, as to System.from_second_order, or leave out second_order"
        )
    if second_order and job.settings.order % 2 and not job.settings.error:
        raise InvalidSystemError(
            f"a structure has two states for each unknown, so its order cannot be "
            f"{job.settings.order}: ask for {job.settings.order + 1}"
        )
    with serial_blas():
        if isinstance(model, ParametricSystem):
            return reduce_over_range(model, job)
        return reduce_structure(model, recognised, job)


def _require_offered(model: System | ParametricSystem, job: Job) -> None:
    system, goal, settings, solver = base_of(model), job.goal, job.settings, job.machine.solver
    parametric = isinstance(model, ParametricSystem)
    matrices = [P for p in parameters_of(model) for P in p._matrices.values()]
    absent = {
        "band": goal.band,
        "passive": goal.passive,
        "another method than 'auto'": settings.method != "auto",
        "init": settings.start != "natural",
        "discrete time": system.dt,
        "complex matrices": system.is_complex or any(P.dtype.kind == "c" for P in matrices),
        "a solver of your own, or MUMPS": is_object(solver) or is_distributed(solver),
        "keep_unstable or keep_below": parametric and goal.keep_unstable,
        "match_dc": not parametric and goal.match_dc,
    }
    for name in (name for name, asked in absent.items() if asked):
        what, remedy = "second_order", "leave out one of the two"
        if parametric:
            what, remedy = (
                "a model with parameters",
                "reduce it at fixed values, with .at() or --at",
            )
        raise InvalidSystemError(f"{what} is not offered together with {name}: {remedy}")
