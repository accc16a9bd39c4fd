"""The rows, hits and sums of a sampler all describe the same draws."""

import numpy as np
import pytest

from daskboot.samples.features import Features, kish_size
from daskboot.samples.layout import Layout
from daskboot.samples.rows import Batch, InMemory, OnePart
from daskboot.samples.sample import Sample
from daskboot.samples.sampler import Sampler
from daskboot.schemes.independent import WithReplacement

SIZE = np.array([7, 0, 12])
X = np.random.default_rng(0).lognormal(size=SIZE.sum())
BATCH = Batch.of_groups({0: X}, SIZE, np.arange(3))
KEY = np.array([5, 6, 7], np.uint64)


class Stepping(Sampler):
    """Gives only its rows, so that hits and sums come by the general way."""

    def rows(self, group, replicates, batch):
        for replicate in replicates:
            yield np.arange(self.draws[group])[None] * replicate % self.size[group]


def with_squares():
    features = Features(of_units=False)
    (x,) = features.inputs("x", lambda batch: [batch.columns[0]], [np.zeros(3)])
    features.add((x,))
    features.add((x, x))
    features.pickers.append(lambda batch: batch.columns[0] > 1)
    return features.of_rows(BATCH)


@pytest.mark.parametrize(
    "sampler",
    [
        Stepping(KEY, SIZE, 2 * SIZE),
        WithReplacement(KEY, SIZE, SIZE),
        WithReplacement(KEY, SIZE, SIZE // 3),
    ],
)
def test_hits_and_sums_are_those_of_the_rows(sampler):
    replicates, items = range(3, 40), with_squares()
    expected = np.zeros((len(X), len(replicates)), int)
    for group in (0, 2):
        for place, rows in enumerate(np.vstack(list(sampler.rows(group, replicates, 5)))):
            np.add.at(expected[:, place], sampler.offsets[group] + rows, 1)
    np.testing.assert_array_equal(
        np.hstack([h.copy() for h in sampler.hits(None, replicates)]), expected
    )

    sums, hits = sampler.draw(items, replicates)
    np.testing.assert_array_equal(hits, expected[X > 1])
    counts = np.column_stack([np.ones(len(X)), expected])
    for group, rows in enumerate(np.split(np.arange(len(X)), [7, 7])):
        np.testing.assert_allclose(sums[group], counts[rows].T @ np.column_stack([X, X * X])[rows])


def test_parts_of_items_keep_their_places_and_picks():
    parts = list(with_squares().parts(5))
    np.testing.assert_allclose(np.hstack([part.table() for part in parts]), [X, X * X])
    picked = np.concatenate([part.first + part.picked for part in parts])
    np.testing.assert_array_equal(picked, np.flatnonzero(X > 1))
    assert [part.runs.group.tolist() for part in parts] == [[0], [0, 2], [2], [2]]
    assert [part.runs.position.tolist() for part in parts] == [[0], [5, 0], [3], [8]]


def kish(w):
    return w.sum() ** 2 / (w * w).sum()


@np.errstate(invalid="ignore")
def test_kish_size_has_a_line_for_each_weight():
    expected = [[kish(w[:7]), np.nan, kish(w[7:])] for w in (X, X * X)]
    np.testing.assert_allclose(kish_size(OnePart(with_squares()), [0, 1], 3), expected)


def test_the_effective_size_counts_repeated_rows_and_whole_units():
    def sample(items, **fields):
        rows = InMemory(Batch.of_groups({0: X}, np.array([len(X)]), np.array([0])), 1)
        size = np.array([items])
        return Sample(rows, Sampler(KEY[:1], size, size), Layout.of(np.array([0])), **fields)

    counts, unit = 1 + np.arange(len(X)) % 3, np.arange(len(X)) // 4
    repeated, of_units = sample(len(X), counts=counts), sample(5, item=unit)
    assert repeated.effective_size(lambda c: c[0]) == pytest.approx(kish(X.repeat(counts)))
    assert of_units.effective_size(lambda c: c[0]) == pytest.approx(kish(np.bincount(unit, X)))
    assert of_units.effective_size(None) == pytest.approx(kish(np.bincount(unit)))
