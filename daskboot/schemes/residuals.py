"""The residuals of a fit, resampled and added back."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from daskboot.arrays import Array, slices
from daskboot.errors import DaskbootError
from daskboot.kernels.rows import flip_rows
from daskboot.samples.layout import Layout
from daskboot.samples.rows import InMemory, Rows
from daskboot.samples.sample import Sample
from daskboot.samples.sampler import Sampler
from daskboot.samples.strata import Strata
from daskboot.schemes.balanced import Balanced
from daskboot.schemes.blocks import Blocks
from daskboot.schemes.independent import Independent
from daskboot.schemes.scheme import WITHOUT_JACKKNIFE, Design, Resolve, Scheme, check_column


class _Signs(Sampler):
    """Rademacher signs: for each row, itself or its negative, which lies `size` places on."""

    def rows(self, group: int, replicates: range, batch: int) -> Iterator[Array]:
        for part in slices(replicates, batch):
            yield flip_rows(self.key[group], int(self.size[group]), part.start, part.stop)


class _Wild(Scheme):
    def conflicts(self, design: Design) -> Iterator[str]:
        if design.within:
            yield "Wild residuals stay in their rows, so within would change nothing. Leave it out."

    def sample(self, rows: Rows, strata: Strata, design: Design) -> Sample:
        return Sample(rows, _Signs(strata.key, strata.size, strata.size), Layout.of(strata.arm))


_INNER = {"iid": Independent(), "balanced": Balanced(), "wild": _Wild()}


@dataclass(frozen=True)
class Residuals(Scheme):
    """The first column minus `fitted`, centred, resampled and added back. Other columns stay.

    `scheme` is "iid", "balanced", "wild" (each residual keeps its place and takes a random sign,
    and is not centred) or a block scheme.
    """

    fitted: Hashable
    scheme: str | Blocks = "iid"

    intervals, rearranges = WITHOUT_JACKKNIFE, True

    def __post_init__(self) -> None:
        check_column("fitted", self.fitted)
        if not isinstance(self.scheme, Blocks) and self.scheme not in list(_INNER):
            raise DaskbootError(
                f'Residuals cannot be resampled by {self.scheme!r}. Use "iid", "balanced", "wild" '
                "or a block scheme such as Stationary()."
            )

    @property
    def _inner(self) -> Scheme:
        return self.scheme if isinstance(self.scheme, Blocks) else _INNER[self.scheme]

    @property
    def roles(self) -> dict[str, Hashable]:
        return self._inner.roles | {"fitted": self.fitted}

    def resolved(self, resolve: Resolve) -> "Residuals":
        inner = self.scheme.resolved(resolve) if isinstance(self.scheme, Blocks) else self.scheme
        return Residuals(resolve("fitted", [self.fitted])[0], inner)

    @property
    def sees_gaps(self) -> bool:
        return self._inner.sees_gaps

    @property
    def sequential(self) -> bool:
        return self._inner.sequential

    @property
    def takes_kernels(self) -> bool:
        return self._inner.takes_kernels

    def conflicts(self, design: Design) -> Iterator[str]:
        yield from self._inner.conflicts(design)
        if self.fitted == design.columns[0]:
            yield "The first column is the response, and must differ from fitted. Put it first."

    def sample(self, rows: Rows, strata: Strata, design: Design) -> Sample:
        assert rows.whole is not None
        batch, columns = rows.whole, rows.whole.columns
        residuals = columns[0] - columns["fitted"]
        if self.scheme != "wild":  # Random signs have a mean of 0 as they are.
            known = np.isfinite(residuals) & columns.get("valid", True)
            residuals = residuals - batch.run_means(residuals, known)
        batch = replace(batch, columns=columns | {"moved": residuals})
        return self._inner.sample(InMemory(batch, len(strata.arm_id)), strata, design)
