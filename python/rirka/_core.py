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
RealProblem = _module.RealProblem
ComplexProblem = _module.ComplexProblem
RealLevel = _module.RealLevel
ComplexLevel = _module.ComplexLevel
Factor = _module.Factor
build_config = _module.build_config
real_symmetry = _module.real_symmetry
complex_symmetry = _module.complex_symmetry
channel_norms = _module.channel_norms
transfer = _module.transfer
passive_fit = _module.passive_fit
affine_parts = _module.affine_parts
affine_responses = _module.affine_responses
rule_for = _module.rule_for
Fitter = _module.Fitter
