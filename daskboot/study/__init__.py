"""The scaling study: algorithms × workloads × cluster shapes, measured and checked."""

from daskboot.study.function import compare

__all__ = ["compare"]
