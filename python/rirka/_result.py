"""Pickles of the first release name this module."""

from ._model.result import Iteration, Result

__all__ = ["Iteration", "Result"]
