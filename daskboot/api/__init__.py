"""The public functions."""

from daskboot.api.calls import check
from daskboot.api.functions import bootstrap, jackknife, permutation_test, resamples

__all__ = ["bootstrap", "check", "jackknife", "permutation_test", "resamples"]
