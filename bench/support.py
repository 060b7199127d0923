"""Stands for the package tests/support, whose models and judges the benchmarks use too."""

from pathlib import Path

__path__ = [str(Path(__file__).parents[1] / "tests" / "support")]
