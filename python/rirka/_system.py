"""Pickles of the first release name this module."""

from ._model.system import System

__all__ = ["System"]
