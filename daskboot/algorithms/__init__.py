"""The algorithms of Opdyke (2010)."""

from daskboot.engine.run import run_kernels as run_algorithm

__all__ = ["run_algorithm"]
