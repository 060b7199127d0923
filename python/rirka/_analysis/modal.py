"""One damping ratio for all modes. No sparse matrix has that, so it acts on a projection.

With parameters, that damping is a geometric mean of M and K. Its tangent at the centre stands in
for it: the mean is concave, so the tangent is definite over the whole range.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm

from .. import _core
from .._errors import zero_response
from .._model.parametric import Parameter, ParametricSystem, parameters_of, values_text
from .._model.system import System
from .._prepare.pipeline import prepare
from .._settings import Settings
from .._solvers.problem import Machine
from .._types import Array, Matrix
from .dense_norm import SchurModel
from .projection import ModalProjection, Modes

#: The basis grows by this factor, until that moves the response by less than this share.
_FIRST_SIZE, _MOST_VECTORS, _GROWTH, _ACCURACY = 40, 600, 1.5, 1e-4
#: The response counts as converged up to where it still moves by this share.
_POINTWISE = 1e-3
#: With so many entries, a basis is dear enough to end at a change as large as the reduced error.
_DEAR = 2e7
#: No mode is spread beyond this damping ratio, and so none ceases to be a pair of poles.
_WIDEST = 0.9


class ModalDamping:
    """A structure in modal coordinates, with notes on how accurate that is.

    For the reduction with these `settings`, the projection ends where that has no use for more.
    """

    def __init__(
        self,
        given: System | ParametricSystem,
        ratio: float,
        machine: Machine,
        settings: Settings | None = None,
    ) -> None:
        self._ratio, self._machine, self._settings = ratio, machine, settings
        self._parameters, self._centre = parameters_of(given), getattr(given, "_centre", {})
        self._system = given.at(**self._centre) if isinstance(given, ParametricSystem) else given
        terms = [
            {role: sp.csc_array(P) for role, P in own._matrices.items()} for own in self._parameters
        ]
        self.projection = ModalProjection(self._system, terms, machine, "a damping ratio")
        band = settings and settings.band
        self._top = band[1] if band and band[1] < np.inf else 0.0
        #: The H2 error of the reduced model, or a bound on it, and the last change.
        self._optimum, self._change = np.inf, 0.0

    def __call__(self) -> "Damped":
        projection, system, ratio, centre = self.projection, self._system, self._ratio, self._centre
        modes, accuracy = self._converged()
        shapes = projection.Q @ modes.shapes
        parts = self._square(modes)
        notes = [
            f"the damping ratio acts on {len(modes.omega)} modes, which are the states now; "
            + accuracy
        ]
        if (own_damping := projection.damping).count_nonzero():
            parts["damping"] = parts["damping"] + sp.csc_array(shapes.T @ (own_damping @ shapes))
            notes.append(
                "the file's own damping was added to the ratio, but not in judging the accuracy"
            )
        notes += projection.notes
        (B, C, Cv), (loads, deflections, _) = map(projection.ports, (modes.shapes, modes.static))
        moved = []
        for own, matrices in zip(self._parameters, projection.terms, strict=True):
            slopes = _modal_slopes(matrices, shapes, modes.omega, ratio)
            parts |= {role: parts[role] - centre[own.name] * P for role, P in slopes.items()}
            moved.append(Parameter(own.name, own.range, log=own.log, **slopes))
        D = system.D + deflections @ loads
        modal = System.from_second_order(**parts, B=B, C=C, D=D, Cv=Cv, digits=16)
        shapes, static = map(projection.rows, (shapes, projection.Q @ (modes.static @ loads)))
        source = replace(system._source.behind(shapes, static), undamped=(system, ratio))
        modal = modal._labelled_as(system)._with(source=source)
        doubt = self._change / self._optimum
        if not moved:
            return Damped(modal, notes, system, shapes, doubt)
        notes.append(
            f"the ratio is exact at {values_text(centre)}, and higher elsewhere: by 6% for a mode "
            "whose mass or stiffness has doubled or halved"
        )
        return Damped(ParametricSystem(modal, moved), notes, system, shapes, doubt)

    def _ratios(self, modes: Modes) -> Array:
        """A mode that lumps many would ring louder than any of them, and a reduction on the whole
        axis would spend its states on that. So it is spread over the frequencies that it lumps."""
        spread = modes.spread * bool(self._settings and not self._top)
        return np.asarray(np.minimum(np.hypot(self._ratio, spread), max(self._ratio, _WIDEST)))

    def _square(self, modes: Modes) -> dict[str, Matrix]:
        return {
            "M": sp.identity(len(modes.omega)),
            "damping": sp.diags(2 * self._ratios(modes) * modes.omega),
            "K": sp.diags(modes.omega**2),
        }

    def _elastic(self, modes: Modes) -> SchurModel:
        B, C, Cv = self.projection.ports(modes.shapes)
        ratios = self._ratios(modes)
        upper = modes.omega * (-ratios + 1j * np.sqrt(1 - ratios**2))
        outputs = (C + Cv * upper) / (2j * upper.imag)
        poles = np.r_[upper, upper.conj()]
        return SchurModel(np.diag(poles), np.r_[B, B] + 0j, np.c_[outputs, outputs.conj()])

    def _converged(self) -> tuple[Modes, str]:
        """At the centre, and with each parameter at its ends."""
        ranges = [np.subtract(own.range, self._centre[own.name]) for own in self._parameters]
        offsets = np.vstack([np.zeros(len(ranges)), *map(np.diag, np.reshape(ranges, (-1, 2)).T)])
        projection, size, before = self.projection, _FIRST_SIZE, list[SchurModel]()
        while True:
            projection.grow(size)
            if not projection.Q.size:
                raise zero_response()
            modes = list(map(projection.modes, offsets))
            if projection.complete:
                self._change = 0.0
                return modes[0], "they are all that the ports move"
            models = [self._elastic(own.elastic) for own in modes]
            if before:
                changes, ends = np.transpose(list(map(_moved, models, before)))
                self._change, settled = changes.max(), ends.min()
                if size >= _MOST_VECTORS or self._suffices(settled, modes[0].elastic):
                    break
            size, before = min(round(_GROWTH * projection.Q.shape[1]), _MOST_VECTORS), models
        return modes[0], (
            f"the last third of that projection changed the response by {self._change:.1g} in "
            f"the H2 norm, and by less than {_POINTWISE:.1%} up to "
            + self._system._frequency_text(settled, 3)
        )

    def _suffices(self, settled: float, modes: Modes) -> bool:
        settings, change = self._settings, self._change
        share = min(self.projection.Q.size / _DEAR, 1)
        if change <= _ACCURACY or not settings:
            return change <= _ACCURACY
        if self._top:
            return settled * share >= self._top
        if settings.error:
            return change <= share * settings.error / 4
        self._optimum += change
        if change <= share * min(self._optimum, 1) and settings.order < len(modes.omega):
            ports = dict(zip(("B", "C", "Cv"), self.projection.ports(modes.shapes), strict=True))
            small = System.from_second_order(**self._square(modes), **ports, digits=16)
            reducer = prepare(small, self._machine).problem.core.reducer(Settings(settings.order))
            self._optimum = reducer.error_curve([settings.order])[0]
            return change <= share * self._optimum
        return False


@dataclass(frozen=True)
class Damped:
    model: System | ParametricSystem
    notes: list[str]
    #: The given structure, at the centre of any parameters, and the modes in its unknowns.
    system: System
    shapes: Array
    #: What the projection may lack, as a share of the reduced model's error, if that is known.
    doubt: float

    def lifted(self, V: Array, W: Array) -> tuple[Array, Array]:
        """From bases of the modal states to those of the given structure."""
        (q, v), (dual, forces) = ([self.shapes @ half for half in np.split(P, 2)] for P in (V, W))
        return np.r_[q, v], np.r_[self.system._equations.M @ dual, forces]


def _moved(new: SchurModel, old: SchurModel) -> tuple[float, float]:
    """By this share of the H2 norm, and hardly at all up to this frequency."""
    norms, gaps = _core.channel_norms(new.triple, old.triple)
    omega = abs(new.poles[: len(new.T) // 2])
    values, earlier = new.response(1j * omega), old.response(1j * omega)
    moved = norm(values - earlier, axis=(1, 2)) > _POINTWISE * norm(values, axis=(1, 2))
    settled = omega[max(int(np.argmax(np.r_[moved, True])) - 1, 0)]
    return float(norm(gaps) / (norm(norms) + 1e-300)), float(settled)


def _modal_slopes(
    terms: dict[str, Matrix], shapes: Array, omega: Array, ratio: float
) -> dict[str, Array]:
    """A parameter's terms in modal coordinates, with what they do to the damping."""
    own = {role: shapes.T @ (P @ shapes) for role, P in terms.items()}
    if "K" in own:  # a body that is free at the centre is so at all values
        own["K"] *= np.outer(omega > 0, omega > 0)
    change = own.get("K", 0) + np.outer(omega, omega) * own.get("M", 0)
    own["damping"] = own.get("damping", 0) + 2 * ratio * change / (omega[:, None] + omega + 1e-300)
    return {role: (P + P.T) / 2 if role != "damping" else P for role, P in own.items()}
