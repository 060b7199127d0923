"""Models of python-control, pyMOR and scipy.signal, none of which is imported unless asked for."""

import sys
from typing import Any

from .._errors import InvalidSystemError
from .result import Result
from .system import System


def _is_instance(value: object, module: str, name: str) -> bool:
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def _refuse_discrete(model: object, sampling_time: Any) -> None:
    if sampling_time:
        raise InvalidSystemError(
            f"this {type(model).__name__} is discrete-time (sampling time {sampling_time}), and "
            "rirka reduces continuous-time models: pass the model from before discretization"
        )


def as_system(model: Any) -> System:
    """Accept a System, a Result (its reduced model) or a model of one of the other packages."""
    if isinstance(model, System):
        return model
    if isinstance(model, Result):
        return model.rom
    if _is_instance(model, "control", "StateSpace"):
        _refuse_discrete(model, model.dt)
        return System(model.A, model.B, model.C, model.D)
    if _is_instance(model, "control", "TransferFunction"):
        _refuse_discrete(model, model.dt)
        return as_system(sys.modules["control"].ss(model))
    if _is_instance(model, "scipy.signal", "lti") or _is_instance(model, "scipy.signal", "dlti"):
        _refuse_discrete(model, model.dt)
        space = model.to_ss()
        return System(space.A, space.B, space.C, space.D)
    if _is_instance(model, "pymor.models.iosys", "LTIModel"):
        return _from_pymor(model)
    raise InvalidSystemError(
        f"a {type(model).__name__} is not a model: pass rirka.System(A, B, C), rirka.load(path), a "
        "python-control StateSpace, a pyMOR LTIModel or a scipy.signal system"
    )


def _from_pymor(model: Any) -> System:
    _refuse_discrete(model, model.sampling_time)
    if model.parametric:
        raise InvalidSystemError(
            "this LTIModel is parametric: pass System(*model.to_matrices(mu=...)) for one parameter"
        )
    try:
        # The newer name; to_matrices is deprecated where it exists.
        matrices = getattr(model, "to_abcde_matrices", model.to_matrices)()
    except NotImplementedError as error:
        raise InvalidSystemError(
            "the operators of this LTIModel are not matrices: assemble them first"
        ) from error
    return System(*matrices)
