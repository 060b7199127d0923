"""The steps in front of the core, each with its inverse: see `pipeline`."""
