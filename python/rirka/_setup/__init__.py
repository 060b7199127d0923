"""From files to the model that was asked for, where that takes more than reading."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._analysis.modal import ModalDamping
from .._errors import InvalidSystemError
from .._io import read
from .._io.assembly.assemble import Loaded
from .._io.options import Options, PathLike
from .._solvers.blas import serial_blas
from .._solvers.problem import Machine
from .sensors import differentiated

_log = logging.getLogger("rirka")


def load(
    path: PathLike | None = None,
    *,
    var: Mapping[str, str] | None = None,
    files: Mapping[str, PathLike] | None = None,
    c_from_b: bool = False,
    symmetric: bool = False,
    drive: Sequence[str | int] | None = None,
    sense: Sequence[str | int] | None = None,
    rayleigh: tuple[float, float] | None = None,
    dt: float | None = None,
    digits: int | None = None,
    shake: Sequence[str | int] | None = None,
    damping_ratio: float | None = None,
    loads: bool = False,
    ambient: bool = False,
    **resources: Any,
) -> Any:
    """Read a model. The format follows the content, not the suffix.

    Parameters
    ----------
    path
        A .mat or .npz file, or a set of matrix files: a folder, a prefix, one member or an archive.
    var
        Other names for the matrices, such as ``{"A": "Af"}`` or ``{"A": "sys.A{1}"}``. The keys are
        A, B, C, D, E, and M, damping, K, Cv, dt, and sys for one of several MATLAB objects.
        An empty name leaves a matrix out.
    files
        A file for each of some or all matrices, such as ``{"B": "inputs.csv"}``.
    c_from_b
        Take C as the transpose of B.
    symmetric
        Mirror the matrices that hold one triangle.
    drive, sense
        The inputs and outputs as NODE.DOF, such as ``["12.3"]``; without nodes, as rows from 1.
        NODE may be a set of the CalculiX deck, and ``"A.1-B.1"`` is a pair. With the deck, a port
        may end in ``:area``, ``:volume``, ``:pressure``, ``:rigid``, ``:mean`` or ``:nodes``. An
        output may then end in ``:velocity`` or ``:acceleration``.
    rayleigh
        ``(alpha, beta)``: add the damping ``alpha M + beta K``.
    dt
        The sampling time, where the file has none.
    digits
        The significant digits of the entries. By default, the model's own evidence decides.
    shake
        Directions, such as ``["3"]``, in which further inputs accelerate the supports.
    damping_ratio
        The same ratio for every mode. The model is then returned in modal coordinates, as
        accurately as 600 modes allow. `reduce` takes this too, and stops at those that it needs.
    loads
        The loads of the deck's step, or the export's own, as a further input.
    ambient
        The temperature of the sinks and the fixed nodes of a thermal model, as a further input.
    threads, solver, memory
        As for `reduce`. A damping ratio and an acceleration need solves.

    Returns
    -------
    System, or ParametricSystem if the file holds one

    Examples
    --------
    >>> rirka.save("lag.mat", rirka.System(-2, 1, 1))
    >>> rirka.load("lag.mat", dt=0.1).dt
    0.1
    """
    options, machine = Options.of(locals()), Machine(**resources)
    loaded = damped(set_up(path, options, machine), machine)
    for note in loaded.notes:
        _log.warning("%s", note)
    return loaded.model


def set_up(path: PathLike | None, options: Options, machine: Machine) -> Loaded:
    """As `load`, with where each matrix came from. A damping ratio waits, if it can."""
    orders = (loaded := read(path, options)).derivatives
    if loaded.absent or not (orders.any() or options.damping_ratio):
        return loaded
    if loaded.parameters and orders.any():
        raise InvalidSystemError(
            "a velocity or an acceleration cannot be added to a saved model with parameters: add "
            "it before saving"
        )
    system = differentiated(loaded.system, orders > 0, machine)
    loaded = replace(loaded, system=system, ratio=options.damping_ratio)
    if not (orders > 1).any():
        return loaded
    loaded = damped(loaded, machine)  # an acceleration depends on it
    with serial_blas():
        system = differentiated(loaded.system, orders > 1, machine.built_in, loaded.carried)
    note = "the highest modes weigh most in an acceleration, so it suits a band (--band, band=)"
    return replace(loaded, system=system, notes=[*loaded.notes, note])


@serial_blas()
def damped(loaded: Loaded, machine: Machine) -> Loaded:
    """With the ratio that it is still to get, if any."""
    if not loaded.ratio:
        return loaded
    modal = ModalDamping(loaded.model, loaded.ratio, machine.built_in)()
    return replace(loaded.holding(modal.model), notes=loaded.notes + modal.notes, ratio=0.0)
