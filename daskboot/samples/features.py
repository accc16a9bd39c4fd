"""The features that statistics ask to have added up, and their values for some rows or units."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import mul

import numpy as np

from daskboot.arrays import Array, add_runs, slices
from daskboot.caching import cached_property
from daskboot.kernels.jit import frozen
from daskboot.samples.rows import Batch, Columns, PartialSums, Parts, add_up, spread_out, take
from daskboot.samples.shared import Sharing

Term = tuple[int, ...]
"""A product of centred inputs, by their numbers. The empty product counts the rows."""
IN_BASELINE = -1
"""At the head of a unit's term, it stands for the same unit's term in the baseline arm."""


@dataclass
class Features:
    """A feature is a term or, for standard errors, a product of two.

    The feature of a unit is made of its terms' totals over the unit's rows. Statistics that
    ask for the same feature share it.
    """

    of_units: bool
    carried: tuple[Hashable, ...] = ()
    """The columns that stay with the items, for the sampler to read."""
    makers: list[Callable[[Batch], Sequence[Array]]] = field(default_factory=list)
    centres: list[Array] = field(default_factory=list)
    """For each input, what to subtract in each arm."""
    products: dict[tuple[Term, ...], int] = field(default_factory=dict)
    pickers: list[Callable[[Batch], Array]] = field(default_factory=list)
    """Each marks some rows whose own hits are wanted."""
    holds_picks: bool = False
    """Whether those rows stay where they are, to be read in further passes."""
    row_counts: set[int] = field(default_factory=set)
    """The features that count drawn rows, and so take no factor that a scheme puts on weights."""
    _named: dict[Hashable, range] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.products)

    def inputs(
        self, name: Hashable, make: Callable[[Batch], Sequence[Array]], centres: Sequence[Array]
    ) -> range:
        """The numbers of the columns that `make` gives, one for each of `centres`."""
        if name not in self._named:
            self._named[name] = range(len(self.centres), len(self.centres) + len(centres))
            self.makers.append(make)
            self.centres += centres
        return self._named[name]

    def add(self, *terms: Term) -> int:
        """The number of the feature that is the product of these terms."""
        product = sorted(terms) if self.of_units else [tuple(sorted(sum(terms, ())))]
        return self.products.setdefault(tuple(product), len(self.products))

    @property
    def terms(self) -> list[Term]:
        terms = dict.fromkeys(term for product in self.products for term in product)
        return [term for term in terms if IN_BASELINE not in term]

    @property
    def has_pairs(self) -> bool:
        return any(len(product) > 1 for product in self.products)

    def picks(self, batch: Batch) -> Array:
        marks = [picker(batch) for picker in self.pickers]
        return np.flatnonzero(reduce(np.logical_or, marks)) if marks else np.empty(0, np.int64)

    @np.errstate(all="ignore")
    def of_rows(self, batch: Batch) -> "Items":
        """Each row as an item, with the terms as its features."""
        inputs = [column for make in self.makers for column in make(batch)]
        if len(inputs) == 1:
            values = np.ascontiguousarray(inputs[0], np.float64)[None, :]
        else:
            values = np.array(inputs, np.float64).reshape(len(inputs), batch.offsets[-1])
        centres = np.zeros((len(batch.arm), len(inputs)))
        for place, own in enumerate(self.centres):
            centres[:, place] = own[batch.arm]
        picked = self.picks(batch)
        runs = replace(batch, columns={name: batch.columns[name] for name in self.carried})
        return Items(
            runs, frozen(values), centres, _padded(self.terms), picked, take(batch.columns, picked)
        )

    def of_totals(
        self,
        runs: Batch,
        totals: Array,
        picked: Array,
        picks: Columns,
        sharing: Sharing | None = None,
    ) -> "Items":
        """Units as items, from a line of `totals` for each term."""
        number = {term: place for place, term in enumerate(self.terms)}
        for term in {term for product in self.products for term in product} - set(number):
            other = (
                0 * totals[0]
                if sharing is None
                else np.append(totals[number[term[1:]]], 0)[sharing.partner]
            )
            number[term], totals = len(totals), np.vstack([totals, other])
        factors = _padded([[number[term] for term in product] for product in self.products])
        centres = np.zeros((len(runs.group), len(totals)))
        return Items(runs, frozen(totals), centres, factors, picked, picks, sharing=sharing)


def _padded(products: Sequence[Sequence[int]]) -> Array:
    factors = np.full((len(products), max([1, *map(len, products)])), -1)
    for line, product in zip(factors, products, strict=True):
        line[: len(product)] = product
    return factors


@dataclass(frozen=True)
class Items:
    """Some of the rows or units that are drawn, with their features."""

    runs: Batch
    values: Array
    centres: Array
    """What to subtract, for each run and each line of `values`."""
    factors: Array
    """For each feature, the lines of `values` that it multiplies, padded with −1."""
    picked: Array
    """The item of each row whose own hits are wanted, in ascending order."""
    picks: Columns
    """Those rows."""
    counts: Array | None = None
    """How often each item occurs in the data, if not once."""
    first: int = 0
    """The first one's number in the sample, if that is all in memory."""
    sharing: Sharing | None = None
    """Given if arms share their draws. Each item is then the part of a unit in one arm."""

    def __len__(self) -> int:
        return int(self.values.shape[1])

    def __sizeof__(self) -> int:
        return self.values.nbytes

    @cached_property
    def arm(self) -> Array:
        return np.repeat(self.runs.arm, np.diff(self.runs.offsets))

    @cached_property
    def group(self) -> Array:
        return np.repeat(self.runs.group, np.diff(self.runs.offsets))

    def feature(self, number: int) -> Array:
        lines = [line for line in self.factors[number] if line >= 0]
        centred = [self.values[line] - self.runs.per_row(self.centres[:, line]) for line in lines]
        return reduce(mul, centred) if centred else np.ones(len(self))

    def table(self) -> Array:
        """One line for each feature."""
        lines = [self.feature(number) for number in range(len(self.factors))]
        return np.array(lines).reshape(len(lines), len(self))

    def parts(self, most: int) -> Iterator["Items"]:
        """The same items, about `most` at a time."""
        if self.sharing is not None:  # A unit's lines belong together.
            yield from [self] if len(self) else []
        else:
            yield from map(self.part, slices(range(len(self)), most))

    def part(self, some: range) -> "Items":
        """Some of the items, without their `sharing`."""
        runs, items = self.runs, slice(some.start, some.stop)
        bounds = np.clip(runs.offsets, some.start, some.stop)
        used = np.flatnonzero(np.diff(bounds))
        offsets = bounds[np.append(used, used[-1] + 1)] - some.start
        position = (runs.position + bounds[:-1] - runs.offsets[:-1])[used]
        picks = slice(*np.searchsorted(self.picked, [some.start, some.stop]))
        return Items(
            Batch({}, offsets, runs.group[used], runs.arm[used], position),
            self.values[:, items],
            self.centres[used],
            self.factors,
            self.picked[picks] - some.start,
            take(self.picks, picks),
            None if self.counts is None else self.counts[items],
            self.first + some.start,
        )


def kish_size(items: Parts[Items], weights: Sequence[int], arms: int) -> Array:
    """Kish's (Σw)²/Σw² with each of these features as w: shape (weights, arms)."""

    def powers(part: Items) -> PartialSums:
        w = np.column_stack([part.feature(number) for number in weights])
        counted = w if part.counts is None else w * part.counts[:, None]
        return part.runs.arm, add_runs(np.stack([counted, counted * w], 1), part.runs.offsets)

    total, squares = spread_out(items.reduce(powers, add_up), arms).transpose(1, 2, 0)
    size: Array = total * total / squares
    return size
