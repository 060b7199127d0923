"""Reports each iteration to the log, the display and the user's callback."""

import logging
import math
import sys
from collections.abc import Callable
from typing import Any

from .._model.result import Iteration

_log = logging.getLogger("rirka")


class Reporter:
    def __init__(self, callback: Callable[[Iteration], Any] | None, display: bool) -> None:
        self._callback = callback
        self._display = display
        self._line_is_open = False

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
        if self._display:
            self._line_is_open = sys.stderr.isatty()
            sys.stderr.write(f"\r{line:<72}" if self._line_is_open else f"{line}\n")
            sys.stderr.flush()

    def close(self) -> None:
        if self._line_is_open:
            sys.stderr.write("\n")
