"""Counter-based random streams.

A stream is a 64-bit key, and its i-th word is a pure function of the key and i. Keys are
derived from the seed, the stratum, the purpose, the block and the replicate, so any task can
make any part of any resample, in any order, and get the same rows.
"""

import hashlib
from enum import IntEnum
from typing import Any

import numpy as np

from daskboot.arrays import Array
from daskboot.kernels.jit import helper

Key = Any
"""A `numpy.uint64`."""

# The constants of SplitMix64 (Steele, Lea and Flood 2014; Stafford's mixer 13).
GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)
LOW_HALF = np.uint64(0xFFFFFFFF)
HALF = np.uint64(32)


class Purpose(IntEnum):
    """Keeps apart the streams that one group uses for different things."""

    SPLIT = 1
    BLOCK = 2
    SHUFFLE = 3
    RANKS = 4
    DISTINCT = 5
    SERIES = 6
    NESTED = 7
    AUXILIARY = 8


def scramble(state: Key, key: Key) -> Key:
    """The generator's formula, for a word, an array or a vector of them."""
    # The key enters again between the rounds. Plain SplitMix streams are all stretches of one
    # cycle and can run into each other; these differ even where their states coincide.
    state = (state ^ (state >> np.uint64(30))) * _FIRST + key
    state = (state ^ (state >> np.uint64(27))) * _SECOND
    return state ^ (state >> np.uint64(31))


mix = helper(scramble)


@helper
def word(key: Key, index: int) -> Key:
    """Word number `index` of a stream. It also serves as the key of a further stream."""
    return mix(key + np.uint64(index) * GOLDEN, key)


def derive(keys: Array | Key, labels: Array | int) -> Array:
    """`word` for arrays, outside compiled code."""
    keys, labels = np.asarray(keys, np.uint64), np.asarray(labels).astype(np.uint64)
    with np.errstate(over="ignore"):
        derived: Array = scramble(keys + labels * GOLDEN, keys)
    return derived


def seed_key(seed: int) -> Array:
    """The key from which all of a call's streams derive."""
    return np.frombuffer(hashlib.blake2b(str(seed).encode(), digest_size=8).digest(), "<u8")


@helper
def stream(key: Key, purpose: int, place: int) -> Key:
    """The key from which each replicate derives its own, for one block or node of a group."""
    return word(word(key, purpose), place)


@helper
def uniform(key: Key, index: int) -> float:
    """A uniform variate, strictly between 0 and 1."""
    return float((np.int64(word(key, index) >> np.uint64(12)) + 0.5) * 2.0**-52)


@helper
def below(key: Key, index: int, bound: int) -> int:
    """A whole number below `bound` ≤ 2³², without bias (Lemire 2019)."""
    size = np.uint64(bound)
    bits = word(key, index)
    product = (bits >> HALF) * size
    if (product & LOW_HALF) < size:
        attempt = 0
        while (product & LOW_HALF) < (np.uint64(1) << HALF) % size:
            attempt += 1
            product = (word(bits, attempt) >> HALF) * size
    return int(np.int64(product >> HALF))
