"""Norms, poles, responses and simulation."""
