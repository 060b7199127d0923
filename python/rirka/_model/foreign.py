"""Models of python-control, pyMOR, scipy.signal and scikit-rf, none of which is imported."""

import math
import sys
from typing import Any

import numpy as np

from .._errors import InvalidSystemError
from . import realisation
from .parametric import ParametricSystem
from .result import Result
from .system import System


def _is_instance(value: object, module: str, name: str) -> bool:
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def as_model(model: Any) -> System | ParametricSystem:
    """As `as_system`, but one with parameters stays as it is."""
    model = model.rom if isinstance(model, Result) else model
    return model if isinstance(model, ParametricSystem) else as_system(model)


def as_system(model: Any) -> System:
    """Accept a System, a Result (its reduced model) or a model of one of the other packages."""
    if isinstance(model, System):
        return model
    if isinstance(model, Result):
        return as_system(model.rom)
    if isinstance(model, ParametricSystem):
        example = ", ".join(f"{p.name}={p.range[0]:g}" for p in model.parameters)
        raise InvalidSystemError(
            f"this is not offered for a model with parameters: choose values, as in .at({example}) "
            "or with --at"
        )
    if _is_instance(model, "control", "StateSpace"):
        return System(model.A, model.B, model.C, model.D, dt=model.dt).named(*_control_names(model))
    if _is_instance(model, "control", "TransferFunction"):
        return realisation.from_polynomials(model.num, model.den, model.dt).named(
            *_control_names(model)
        )
    if _is_instance(model, "scipy.signal", "StateSpace"):
        return System(model.A, model.B, model.C, model.D, dt=model.dt)
    if _is_instance(model, "scipy.signal", "ZerosPolesGain"):
        return realisation.from_roots(model.zeros, model.poles, model.gain, model.dt)
    if _is_instance(model, "scipy.signal", "TransferFunction"):
        rows = np.atleast_2d(model.num)
        return realisation.from_polynomials(rows[:, None], [[model.den]] * len(rows), model.dt)
    if _is_instance(model, "skrf.vectorFitting", "VectorFitting"):
        return _from_vector_fitting(model)
    if any(
        _is_instance(model, "pymor.models.iosys", name) for name in ("LTIModel", "SecondOrderModel")
    ):
        return _from_pymor(model)
    raise InvalidSystemError(
        f"a {type(model).__name__} is not a model: pass rirka.System(A, B, C), rirka.load(path), a "
        "python-control StateSpace, a pyMOR LTIModel or SecondOrderModel, or a "
        "scipy.signal system"
    )


def _from_vector_fitting(fit: Any) -> System:
    """Its responses are listed by outputs, and then by inputs."""
    if fit.poles is None:
        raise InvalidSystemError("this VectorFitting has no poles yet: call vector_fit or auto_fit")
    ports = math.isqrt(len(fit.residues))
    polynomial = np.reshape([fit.constant_coeff, fit.proportional_coeff], (2, ports, ports))
    residues = fit.residues.reshape(ports, ports, -1)
    return realisation.from_residues(fit.poles, residues, polynomial)._with(hertz=True)


def _from_pymor(model: Any) -> System:
    name = type(model).__name__
    if model.parametric:
        raise InvalidSystemError(
            f"this {name} is parametric: build a System from model.to_matrices(mu=...)"
        )
    try:
        # The newer name; to_matrices is deprecated where it exists.
        matrices = getattr(model, "to_abcde_matrices", model.to_matrices)()
    except NotImplementedError as error:
        raise InvalidSystemError(
            f"the operators of this {name} are not matrices: assemble them first"
        ) from error
    if not _is_instance(model, "pymor.models.iosys", "SecondOrderModel"):
        return System(*matrices, dt=model.sampling_time)
    M, damping, K, B, C, Cv, D = matrices
    system = System.from_second_order(M, damping, K, B, C, D, Cv=Cv)
    return with_sampling_time(system, model.sampling_time)


def with_sampling_time(system: System, dt: float | None) -> System:
    if not dt:
        return system
    parts = system.A, system.B, system.C, system.D, system.E
    return System(*parts, dt=dt, digits=system._digits)._labelled_as(system)


def same_sampling(first: System, second: System) -> bool:
    """One that is unspecified fits any."""
    if first.dt is True or second.dt is True:
        return bool(first.dt and second.dt)
    return math.isclose(first.dt or 0, second.dt or 0, rel_tol=1e-12)


def control_labels(names: tuple[str, ...]) -> list[str]:
    """python-control allows no dot in a label, and none twice."""
    labels = [name.replace(".", "_") for name in names]
    return [
        f"{label}[{k}]" if labels.count(label) > 1 or not label else label
        for k, label in enumerate(labels)
    ]


def _control_names(model: Any) -> list[tuple[str, ...]]:
    """`to_control` leaves the true names with its model."""
    found = []
    sides = zip(
        "uy",
        (model.input_labels, model.output_labels),
        getattr(model, "_rirka_names", ((), ())),
        strict=True,
    )
    for letter, labels, ours in sides:
        unnamed = labels == [f"{letter}[{k}]" for k in range(len(labels))]
        found.append(() if unnamed else ours if labels == control_labels(ours) else tuple(labels))
    return found
