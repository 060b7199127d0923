"""Keeps the threads of NumPy and SciPy off the cores that the core is using.

Each has a pool of its own that spins while it waits, which makes small products between sparse
solves slower by orders of magnitude.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES

import numpy as np
import scipy.linalg
from threadpoolctl import OpenBLASController, ThreadpoolController

# OpenBLAS maps a buffer at its first use, and tries for ever if the factors have left no room.
np.linalg.cholesky(np.ones((1, 1)))
scipy.linalg.lapack.dpotrf(np.ones((1, 1)))

_lock = threading.Lock()
_users = 0
_restore = ExitStack()


class _Controller(ThreadpoolController):  # type: ignore[misc]
    def _make_controller_from_path(self, filepath: str) -> None:
        # No extension module is a BLAS, and resolving their hundred paths takes 20 ms.
        if not filepath.endswith(EXTENSION_SUFFIXES[0]):
            super()._make_controller_from_path(filepath)


@cache
def _pools() -> ThreadpoolController:
    """Every BLAS, because only the wheels' own have numpy or scipy in their path."""
    return _Controller().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """The setting is global, so the last of several concurrent users restores it."""
    global _users
    with _lock:
        if _users == 0:
            _restore.enter_context(_pools().limit(limits=1))
            # Newer releases let only the thread that has set a limit change it again.
            getattr(OpenBLASController, "clear_controlling_thread", lambda: None)()
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _restore.close()
