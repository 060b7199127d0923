"""Loads the build of the C++ core that suits this processor."""

import os
from importlib import import_module
from importlib.util import find_spec


def _choose_path() -> str:
    if os.environ.get("RIRKA_SIMD") == "portable" or find_spec("rirka._cpu") is None:
        return "portable"
    return "avx2" if import_module("rirka._cpu").has_avx2_and_fma() else "portable"


path = _choose_path()
_module = import_module(f"rirka._{path}._native")


def __getattr__(name: str) -> object:
    return getattr(_module, name)
