"""Replicates from copies of the drawn rows, and the nested bootstrap inside those."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from daskboot.arrays import Array, slices
from daskboot.inference.outcome import Found
from daskboot.kernels.hits import count_rows
from daskboot.kernels.streams import Purpose, derive
from daskboot.samples.copies import Arm, as_arms, batch_lines, sample_of
from daskboot.samples.rows import Batch, Columns, chain, joined, take
from daskboot.samples.sample import Sample
from daskboot.schemes.independent import WithReplacement, with_replacement
from daskboot.statistics.statistic import Labels, Metric, OnCopies, on_its_own

NESTED_RESAMPLES = 100
"""The noise of an inner standard error widens an interval by about 1% at this many."""
_FETCHED_ROWS = 2**23
FEW_ITEMS = 5000
"""Up to this many in an arm, the influence of each item can be afforded for any statistic."""


def copy_replicates(sample: Sample, found: Sequence[Found], replicates: range) -> None:
    """Fill in these metrics' replicates, and any standard errors by the nested bootstrap."""
    if sample.rows.whole is None:
        for lines, batch in _fetched(sample, replicates):
            for own in found:
                values = own.estimator.on_copies(0)([batch])
                own.values[..., 1:][..., lines] = values.reshape(
                    len(values), sample.arms, -1
                ).swapaxes(0, 1)
        return
    samples, shares = [sample, *sample.auxiliary], sample.layout.with_baseline
    numbers = np.flatnonzero(np.min([own.own_size for own in samples], axis=0))
    # A baseline comes before the arms that share its draws.
    numbers = numbers[np.lexsort((shares[numbers], sample.layout.stratum[numbers]))]
    of_baseline: dict[tuple[int, int], Array] = {}
    for number in numbers.tolist():
        wanted, done = replicates, 1
        if (counts := sample.sampler.arrangements) is not None and counts[number]:
            wanted = replicates[: max(0, counts[number] - replicates.start)]
        arms = [Arm(own, number) for own in samples]
        active = [own for own in found if own.estimator.own_labels(number)]
        computes = [own.estimator.on_copies(number) for own in active]
        nested: list[list[Array]] = [[] for _ in active]
        chosen = [arm.choose(wanted if active else range(0), batch_lines(arms)) for arm in arms]
        for items in zip(*chosen, strict=True):
            batches = [arm.copy(own) for arm, own in zip(arms, items, strict=True)]
            lines = slice(done, done := done + len(items[0]))
            for own, compute, inner in zip(active, computes, nested, strict=True):
                own.values[number, :, lines] = compute(batches)
                if own.projection is not None and sample.size[number] <= FEW_ITEMS:
                    _project(own, number, lines, arms[0], items[0])
                if own.errors is not None:
                    these = replicates.start - 1 + np.arange(lines.start, lines.stop)
                    values = nested_values(own.estimator.metric, compute, arms, items, these)
                    own.errors[number, :, lines] = spread(values)
                    if own.incomplete is None:
                        own.incomplete = np.zeros(own.values.shape, bool)
                    own.incomplete[number, :, lines] = np.isnan(values).any(axis=-1)
                    inner += [values] * (own.correlations is not None)
        if not shares[number]:
            of_baseline.clear()
        for own, inner in zip(active, nested, strict=True):
            if inner and own.correlations is not None:
                name = id(own), int(sample.layout.baseline[number])
                if not shares[number]:
                    of_baseline[name] = np.hstack(inner)
                elif name in of_baseline:
                    own.correlations[number, :, 1:] = _correlation(
                        np.hstack(inner), of_baseline[name]
                    )


def _project(found: Found, number: int, lines: slice, arm: Arm, items: Array) -> None:
    """Regress some replicates on their hits, which gives influence values with no more calls."""
    assert found.projection is not None
    sizes, values = arm.sample.sampler.size[arm.groups], found.values[number]
    moved = np.nan_to_num(values[:, lines] - values[:, :1], posinf=0, neginf=0)
    sums = np.einsum("lr,ir->li", moved, count_rows(np.ascontiguousarray(items), sizes.sum()))
    sums -= moved.sum(axis=1, keepdims=True) * np.repeat(arm.draws / sizes, sizes)
    for label, (known, own) in enumerate(zip(found.projection[number], sums, strict=True)):
        found.projection[number, label] = own if known is None else known + own


def _correlation(a: Array, b: Array) -> Array:
    both = np.isfinite(a) & np.isfinite(b)
    a, b = (np.where(both, own, np.nan) for own in (a, b))
    a, b = (own / spread(own)[..., None] for own in (a, b))
    correlation: Array = 1 - spread(a - b) ** 2 / 2
    return correlation


def _fetched(sample: Sample, replicates: range) -> Iterator[tuple[slice, Batch]]:
    """The resamples of distributed rows, arm by arm, for some replicates at a time."""
    assert isinstance(sample.sampler, WithReplacement)
    for part in slices(replicates, _FETCHED_ROWS // max(sample.draws.sum(), 1)):
        parts: list[Columns] = sample.rows.reduce(partial(_fetch, sample.sampler, part), chain)
        drawn = joined(parts)
        resample, first = drawn.pop("resample"), part.start - replicates.start
        sizes = np.bincount(resample, minlength=sample.arms * len(part))
        yield slice(first, first + len(part)), as_arms(take(drawn, np.argsort(resample)), sizes)


def _fetch(sampler: WithReplacement, replicates: range, batch: Batch) -> list[Columns]:
    parts = [take(batch.columns, slice(0)) | {"resample": np.empty(0, np.int64)}]
    for run, rows in batch.runs():
        start = batch.position[run]
        line, drawn = sampler.between(
            batch.group[run], start, start + rows.stop - rows.start, replicates
        )
        resample = batch.arm[run] * len(replicates) + line
        parts.append(take(batch.columns, drawn - start + rows.start) | {"resample": resample})
    return parts


def values_and_errors(
    metric: Metric, labels: Labels, batch: Batch, keys: Array, replicates: Array, studentizes: bool
) -> tuple[Array, Array | None]:
    """The values and standard errors of resamples made elsewhere, each an arm of groups."""
    compute = metric.statistic.on_copies(metric, labels)
    values = compute(
        [as_arms(batch.columns, np.bincount(batch.arm, np.diff(batch.offsets)).astype(int))]
    )
    if not studentizes:
        return values, None
    if metric.statistic.reads == "sums":
        estimator, resamples = on_its_own(metric, batch, studentizes=True)
        return values, estimator.errors(resamples)[:, :, 0].T
    arms = [Arm(sample_of(batch, keys), line) for line in range(len(replicates))]
    inner = [
        nested_values(metric, compute, [arm], [np.arange(arm.size)[None]], replicate)
        for arm, replicate in zip(arms, replicates[:, None], strict=True)
    ]
    return values, spread(np.hstack(inner))


def spread(values: Array) -> Array:
    """The standard deviation of the finite values on the last axis; exactly 0 if they are equal."""
    finite = np.isfinite(values)
    count = finite.sum(axis=-1, keepdims=True)
    largest = np.max(values, axis=-1, keepdims=True, where=finite, initial=-np.inf)
    shifted = np.where(finite, values - largest, 0)
    centred = np.where(finite, shifted - shifted.sum(axis=-1, keepdims=True) / count, 0)
    variance = (centred * centred).sum(axis=-1) / (count[..., 0] - 1)
    return np.where(count[..., 0] > 1, np.sqrt(variance), np.nan)


def nested_values(
    metric: Metric,
    compute: OnCopies,
    arms: Sequence[Arm],
    items: Sequence[Array],
    replicates: Array,
) -> Array:
    """The bootstrap inside each of some resamples: shape (labels, resamples, inner resamples)."""
    inner, main = range(NESTED_RESAMPLES), arms[0]
    keys = [
        derive(derive(arm.sample.sampler.key[arm.groups], Purpose.NESTED), replicates[:, None])
        for arm in arms
    ]
    if (
        metric.statistic.by_ranks
        and len(main.groups) == 1
        and main.item is None
        and not metric.weights
    ):
        estimator, resamples = on_its_own(
            metric, main.copy(items[0]), keys[0][:, 0], inner, by_ranks=True
        )
        return estimator.values(resamples)[:, :, 1:].swapaxes(0, 1)

    def redrawn(arm: Arm, outer: Array, key: Array) -> Iterator[Batch]:
        sampler = with_replacement(key, arm.draws, arm.draws, "auto")
        members = [outer[own] for own in arm.slots]
        chosen = (sampler.rows(group, inner, batch_lines(arms)) for group in range(len(key)))
        for positions in zip(*chosen, strict=True):
            yield arm.copy(arm.compose([own[p] for own, p in zip(members, positions, strict=True)]))

    values = []
    for line in range(len(replicates)):
        batches = (
            redrawn(a, own[line], key[line]) for a, own, key in zip(arms, items, keys, strict=True)
        )
        values.append(np.hstack([compute(own) for own in zip(*batches, strict=True)]))
    return np.stack(values, axis=1)
