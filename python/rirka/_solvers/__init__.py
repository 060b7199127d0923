"""Shifted solves: a model in the hands of the core, and the solvers behind it."""
