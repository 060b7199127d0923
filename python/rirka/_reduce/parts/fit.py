"""The fit of a superelement: its interface is kept exactly, and its interior reduced."""

import numpy as np

from ..._analysis.projection import ModalProjection
from ..._errors import AccuracyWarning, RefutedWarning
from ..._model.result import Lift
from ..._model.source import Source
from ..._model.system import System
from ..._prepare.step import Reduced
from ..._types import Array
from ..forms.affine import with_bases
from ..job import Job, too_few_states
from ..outcome import EXACT, Found, Remark
from .interior import Choice, Interior
from .summary import Summary, frequencies, summary_of

#: Random loads find the modes that do not move the interface, also of a threefold symmetry.
_RANDOM_LOADS = 4
#: Before its last block, the basis may miss this share of the error, and this of the statics.
_UNSEEN, _STATIC = 0.5, 1e-8
_FEWEST_BLOCKS, _MOST_BLOCKS = 3, 150


class InterfaceFit:
    def __init__(self, system: System, top: float, job: Job) -> None:
        """`top` is the end of the band."""
        self.system: System
        self.system, self._ratio = system._source.undamped or (system, job.ratio)
        self._top, self._job = top, job
        self.projection = own = ModalProjection(
            self.system, (), job.machine.built_in, "a superelement"
        )
        job.reporter.counts = own.spectrum.problem.core.counts
        random = np.random.default_rng(job.settings.seed).standard_normal(
            (len(own.B), _RANDOM_LOADS)
        )
        own.start_from(
            np.c_[own.B, own.M @ (random / np.sqrt(abs(own.M.diagonal()) + 1e-300)[:, None])]
        )

    def __call__(self) -> tuple[Found, Lift, Summary]:
        interior, choice, unseen = self._grown()
        projection, shapes = self.projection, interior.shapes(choice)
        T = projection.Q @ (interior.to_basis @ shapes)
        rom = self._structure(interior, shapes, T)
        free, fixed = frequencies(
            rom, (projection.spectrum.slow.nullity, len(interior.loose.T)), self._top
        )
        full = projection.spectrum.lowest(int((free <= self._top).sum()) + 2) ** 0.5
        estimate, remarks = self._checked(choice.error, free, full)
        remarks += [(note, AccuracyWarning) for note in projection.notes]
        T = projection.rows(T)
        found = Found(
            Reduced(rom, T, T),
            np.r_[1j * free, -1j * free],
            self._job.halted or ("iteration limit" if unseen else "converged"),
            exact=estimate < EXACT**2,
            estimate=estimate,
            final=with_bases(self.system, rom, T),
            dc_error=0.0,
            additions=[
                f"with {len(shapes.T) - rom.inputs} interior vectors, each eigenfrequency up to "
                f"{rom._frequency_text(self._top, 4)} is within {estimate:.2g}"
            ],
            remarks=remarks,
        )
        motions, missed = (
            abs(projection.Q @ (interior.to_basis @ P)).max(axis=0)
            for P in interior.worst_motions(choice)
        )
        states = self.system._source.rows(T)
        lift = (
            np.c_[states, 0 * states],
            np.zeros((len(states), rom.inputs)),
            float((missed / motions).max()),
        )
        pairs = {"free": (free, full), "fixed": (fixed, interior.fixed_frequencies)}
        return (
            found,
            lift,
            summary_of(self.system, rom, projection.spectrum.slow.nullity, pairs, self._top),
        )

    def _grown(self) -> tuple[Interior, Choice, bool]:
        """With whether the projection has failed to settle."""
        projection, job, wanted = self.projection, self._job, self._job.settings.error
        choice = None
        for blocks in range(1, _MOST_BLOCKS + 1):
            size = projection.Q.shape[1]
            projection.grow(size + 1 + size // 8)
            if blocks < _FEWEST_BLOCKS and not projection.complete:
                continue
            modes = projection.modes(np.zeros(0))
            interior = Interior(
                modes, projection.spectrum.shift, projection.Q.T @ projection.B, self._top
            )
            unseen, static = (0.0, 0.0) if projection.complete else interior.unknown_before(size)
            job.record(unseen, projection.Q.shape[1])
            if job.halted or (
                static <= _STATIC
                and unseen <= _UNSEEN * (wanted or (choice.error if choice else 1)) + EXACT**2
            ):
                choice = self._chosen(interior)
                if job.halted or unseen <= _UNSEEN * max(wanted, choice.error) + EXACT**2:
                    return interior, choice, False
        return interior, self._chosen(interior), True

    def _chosen(self, interior: Interior) -> Choice:
        settings, kept = self._job.settings, interior.static.shape[1] + interior.loose.shape[1]
        if (most := min(settings.order // 2 - kept, interior.size)) < 0:
            raise too_few_states(2 * kept, settings.order, 2)
        return interior.fewest(settings.error, most) if settings.error else interior.best(most)

    def _structure(self, interior: Interior, shapes: Array, T: Array) -> System:
        projection, system = self.projection, self.system
        rates = 2 * self._ratio * interior.omega * interior.mass
        M, damping, K = (
            shapes.T * own @ shapes for own in (interior.mass, rates, interior.stiffness)
        )
        own = T.T @ (projection.damping @ T)
        damping += own if abs(own - own.T).max() > EXACT * abs(own).max() else (own + own.T) / 2
        M, K = (M + M.T) / 2, (K + K.T) / 2
        # The static deflections strain no fixed mode.
        K[: system.inputs, system.inputs :] = K[system.inputs :, : system.inputs] = 0
        rom = System.from_second_order(
            M,
            damping,
            K,
            np.eye(len(M), system.inputs),
            projection.C @ T,
            system.D,
            Cv=projection.Cv @ T,
        )
        return rom._labelled_as(system)._with(
            as_structure=True, source=Source(places=system._source.places)
        )

    def _checked(self, estimate: float, free: Array, full: Array) -> tuple[float, list[Remark]]:
        """Against the frequencies of the free part, from an eigensolver of their own."""
        full = full[full <= self._top]
        shown = float(abs(np.r_[free, 2 * full][: len(full)] / full - 1).max(initial=0))
        if shown <= 2 * estimate + EXACT + self.projection.spectrum.slow.sensitivity:
            return estimate, []
        text = (
            f"a frequency of the free part is {shown:.2g} off, where the reduction had estimated "
            f"{estimate:.2g}: try another seed"
        )
        return shown, [(text, RefutedWarning)]
