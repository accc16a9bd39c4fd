"""The exact statistical bootstrap for every group of a table, on Dask.

The names in `__all__` are the public interface. Every submodule but `datasets` is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from daskboot._version import __version__
from daskboot.errors import DaskbootError, DaskbootWarning

if TYPE_CHECKING:
    from daskboot import datasets
    from daskboot.api import bootstrap, jackknife, permutation_test, resamples
    from daskboot.clusters import cluster
    from daskboot.io import read
    from daskboot.result import Result
    from daskboot.schemes import (
        CircularBlock,
        MovingBlock,
        Residuals,
        SimpleBlock,
        Stationary,
        Survey,
        Units,
    )
    from daskboot.statistics import derived, from_frame, from_means, from_weights
    from daskboot.study import compare

__all__ = [
    "CircularBlock",
    "DaskbootError",
    "DaskbootWarning",
    "MovingBlock",
    "Residuals",
    "Result",
    "SimpleBlock",
    "Stationary",
    "Survey",
    "Units",
    "__version__",
    "bootstrap",
    "cluster",
    "compare",
    "datasets",
    "derived",
    "from_frame",
    "from_means",
    "from_weights",
    "jackknife",
    "permutation_test",
    "read",
    "resamples",
]

# Loaded on first use, so that `import daskboot` and `--help` stay quick.
_HOMES = {
    "api": ("bootstrap", "jackknife", "permutation_test", "resamples"),
    "clusters": ("cluster",),
    "io": ("read",),
    "result": ("Result",),
    "schemes": (
        "CircularBlock",
        "MovingBlock",
        "Residuals",
        "SimpleBlock",
        "Stationary",
        "Survey",
        "Units",
    ),
    "statistics": ("derived", "from_frame", "from_means", "from_weights"),
    "study": ("compare",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "datasets":
            return import_module("daskboot.datasets")
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"daskboot.{module}"), name)
        raise AttributeError(f"module 'daskboot' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
