"""The ``rirka`` command. Exit status: 0 success, 1 a model with a shortfall, 2 bad input."""

import gc
import logging
import os
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Sequence
from itertools import pairwise

from .._errors import RirkaError
from .._solvers.choice import collectively
from .arguments import parser
from .report import complain

_BAD_INPUT, _INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        # The process is ours, and its imported modules never become garbage.
        gc.freeze()
    words = list(sys.argv[1:] if argv is None else argv)
    # Known before parsing, so that even a usage message comes from one rank only.
    distributed = "--solver=mumps" in words or ("--solver", "mumps") in pairwise(words)
    try:
        return collectively("mumps" if distributed else None, lambda: _run(words))
    except RirkaError as error:
        complain("error", error)
        return _BAD_INPUT


def _run(words: list[str]) -> int:
    try:
        arguments = parser().parse_args(words, Namespace(began=time.perf_counter()))
        if arguments.verbose:
            level = logging.INFO if arguments.verbose == 1 else logging.DEBUG
            logging.basicConfig(format="%(message)s")
            logging.getLogger("rirka").setLevel(level)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: complain("warning", message)
            status = int(arguments.run(arguments))
        sys.stdout.flush()
        return status
    except SystemExit as usage:
        return int(usage.code or 0)
    except RirkaError as error:
        complain("error", error)
    except MemoryError:
        complain("error", "out of memory: lower --memory or --threads, or try --solver amg")
    except BrokenPipeError:
        # Python would report the closed pipe again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        complain("error", "interrupted")
        return _INTERRUPTED
    return _BAD_INPUT
