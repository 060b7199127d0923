"""Reports each iteration to the log, the display and the callback, and long steps between."""

import logging
import math
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from .._model.result import Iteration

_log = logging.getLogger("rirka")
#: After so long without a line, one says that the work goes on.
_QUIET_SECONDS = 5.0


def _no_work() -> tuple[int, int]:
    return 0, 0


class Reporter:
    def __init__(
        self, callback: Callable[[Iteration], Any] | None, display: bool, doing: str = "preparing"
    ) -> None:
        self._callback, self._display, self._doing = callback, display, doing
        self._line_is_open = False
        #: The factorizations and solves so far.
        self.counts: Callable[[], tuple[int, int]] = _no_work
        self._began = self._last_line = time.perf_counter()
        self._closed = threading.Event()
        self._watch = threading.Thread(target=self._report_long_steps, daemon=True)
        shown = display or _log.isEnabledFor(logging.INFO)
        self.has_audience = shown or callback is not None
        if shown:
            self._watch.start()

    def __call__(self, fields: dict[str, Any]) -> bool:
        step = Iteration(**fields)
        line = (
            f"iteration {step.number:3d}  shift change {step.change:7.1e}  "
            f"factorizations {step.factorizations:3d}  {step.seconds:6.1f} s"
        )
        defect = "exploring" if math.isnan(step.defect) else f"defect {step.defect:.1e}"
        _log.info("%s  basis %d  solves %d  %s", line, step.basis_size, step.solves, defect)
        _log.debug("shifts: %s", step.shifts)
        self.show(line)
        return bool(self._callback and self._callback(step))

    def show(self, line: str) -> None:
        self._last_line = time.perf_counter()
        if self._display:
            self._line_is_open = sys.stderr.isatty()
            sys.stderr.write(f"\r{line:<72}" if self._line_is_open else f"{line}\n")
            sys.stderr.flush()

    def close(self) -> None:
        self._closed.set()
        if self._watch.is_alive():
            self._watch.join()
        self.counts = _no_work  # it holds the solver, and a Result may hold this
        if self._line_is_open:
            sys.stderr.write("\n")

    def _report_long_steps(self) -> None:
        while not self._closed.wait(_QUIET_SECONDS / 5):
            now = time.perf_counter()
            if now - self._last_line < _QUIET_SECONDS:
                continue
            work = self._doing
            if any(counts := self.counts()):
                work = "at work  factorizations {:3d}  solves {:5d}".format(*counts)
            line = f"{work}  {now - self._began:6.1f} s"
            _log.info("%s", line)
            self.show(line)
