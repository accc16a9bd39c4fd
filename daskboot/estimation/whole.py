"""Any statistic under any scheme, on strata that one task holds whole."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from daskboot.arrays import Array, slices
from daskboot.estimation.arranging import Arranger
from daskboot.estimation.auxiliary import Auxiliary
from daskboot.estimation.features import Features
from daskboot.estimation.folded import divides_by
from daskboot.estimation.inner import (
    batch_lines,
    item_influence,
    jackknife,
    nested_errors,
    take_all,
)
from daskboot.estimation.layout import Batch, Layout
from daskboot.estimation.measures import Measure, centres_of, make_measure
from daskboot.estimation.outcome import Outcome, Raised, stack
from daskboot.estimation.samples import Sample
from daskboot.request import Request

_SUMS_AT_ONCE = 2**22


@dataclass
class Found:
    """One output's values in one arm. The arrays have one line for each label."""

    labels: tuple[str, ...] = ()
    estimate: Array | None = None
    values: Array | None = None
    se: Array | None = None
    replicate_se: Array | None = None
    influence: Array | None = None
    notes: list[str] = field(default_factory=list)
    error: Raised | None = None


@np.errstate(all="ignore")
def evaluate_whole(
    batch: Batch,
    layout: Layout,
    request: Request,
    replicates: range,
    leave_out: bool,
    auxiliary: Sequence[Auxiliary] = (),
) -> list[Outcome]:
    """Each output's estimates, these replicates, and with `leave_out` the jackknife."""
    # Freeing one large block teaches glibc to keep each batch's memory. Otherwise it returns it to
    # the system after every batch, and the page faults double a NumPy function's time.
    np.empty(2**21)
    arranger = Arranger(batch, layout, request)
    evaluator = _Evaluator(request, replicates, leave_out)
    inverted = divides_by(layout, request)
    arms = len(layout.arm_id)
    by_label: dict[tuple[int, str], list[Outcome]] = {}
    for first, stop in zip(layout.stratum_offsets[:-1], layout.stratum_offsets[1:], strict=True):
        samples: dict[int, list[Sample]] = {}
        for arm in range(first, stop):
            if not request.deals:
                extra = [data.sample(layout, arm, request, a) for a, data in enumerate(auxiliary)]
                samples[arm] = [arranger.sample(arm), *extra]
            elif layout.baseline[arm] != arm:
                # Each arm has a baseline of its own here, numbered after all the real arms.
                samples[arm], samples[arms + arm] = ([hand] for hand in arranger.hands(arm))
        if request.scheme.units is not None and len(samples) > 1:
            arranger.note_shared_units([own[0] for own in samples.values()])
        found = {arm: evaluator.arm(own, inverted[arm % arms]) for arm, own in samples.items()}
        taken: set[tuple[object, str]] = set()
        for place, output in enumerate(request.outputs):
            # Arms are contrasted label by label, so each gets all the labels of its stratum.
            labels = dict.fromkeys(label for own in found.values() for label in own[place].labels)
            for order, label in enumerate(labels or [output.statistic.name]):
                shown = (
                    f"{output.statistic.name}.{label}" if (output.name, label) in taken else label
                )
                taken.add((output.name, label))
                by_label.setdefault((place, shown), []).extend(
                    evaluator.outcome(place, order, label, shown, arm, samples[arm], own[place])
                    for arm, own in found.items()
                )
    return [stack(outcomes) for outcomes in by_label.values() if outcomes]


class _Evaluator:
    def __init__(self, request: Request, replicates: range, leave_out: bool) -> None:
        self._request, self._replicates, self._leave_out = request, replicates, leave_out
        self._features = Features(request)

    def arm(self, samples: Sequence[Sample], inverted: bool) -> list[Found]:
        """Every output for one arm, with its auxiliary data."""
        request, main = self._request, samples[0]
        found = [Found() for _ in request.outputs]
        if any(sample.rows == 0 for sample in samples):
            if main.rows:
                return [Found(notes=["an auxiliary data set has no rows here"]) for _ in found]
            return found
        replicates = self._replicates
        if main.arrangements is not None:
            replicates = replicates[: max(0, main.arrangements - replicates.start)]
        summed = {} if main.recombines else self._summed(main, replicates, inverted)
        observed = [column for sample in samples for column in sample.observed()]
        measures: dict[int, tuple[Measure, Array]] = {}
        for place in range(len(found)):
            if place in summed:
                found[place] = summed[place]
                continue
            try:
                measures[place] = make_measure(request, self._features, place, observed)
            except MemoryError:
                raise
            except Exception as error:  # A user's function: trouble in one stratum is a note.
                note = f"the function raised {type(error).__name__}: {error}"
                found[place] = Found(notes=[" ".join(note.split())[:200]], error=Raised(error))
        for place, own in self._measured(measures, samples, replicates, inverted).items():
            found[place] = own
        return found

    def _summed(self, sample: Sample, replicates: range, inverted: bool) -> dict[int, Found]:
        """Sum statistics, from one line of features for each row or unit."""
        features, se = self._features, self._request.studentizes
        if not features.statistics:
            return {}
        centres = centres_of(sample.columns)
        table = features.table(sample.columns, centres, sample.unit_of)
        tables = [table] if len(sample.members) == 1 else [table[:, m] for m in sample.members]
        if sample.own is None:
            totals, counts = [t.sum(axis=1) for t in tables], [len(m) for m in sample.members]
        else:
            totals, counts = [table[:, sample.own].sum(axis=1)], [len(sample.own)]
        draws = [chooser.group.draws for chooser in sample.choosers]

        def finish(sums: Array, counts: list[int]) -> dict[int, tuple[Array, Array | None]]:
            arm = np.array([0, len(counts)])
            return {
                place: features.evaluate(place, sums, np.array(counts), arm, centres[None, :], se)
                for place in features.statistics
            }

        parts = [finish(np.empty((len(tables), 0, len(features))), draws)]
        for some in slices(replicates, _SUMS_AT_ONCE // (len(tables) * len(features))):
            sums = [c.sums(own, some) for c, own in zip(sample.choosers, tables, strict=True)]
            parts.append(finish(np.stack(sums), draws))
        found = {}
        for place, (estimate, error) in finish(np.array(totals)[:, None, :], counts).items():
            values, errors = zip(*(part[place] for part in parts), strict=True)
            own = Found((features.statistics[place].name,), estimate[0], np.hstack(values))
            if error is not None:
                own.se, own.replicate_se = error[0], np.hstack(errors)
            if self._leave_out:
                total, count = np.sum(totals, axis=0)[None, :], np.array([sample.items])
                moved = features.deviations(place, table, total, count, centres[None, :])
                own.influence = item_influence(moved, sample, estimate[0], inverted)[None]
            found[place] = own
        return found

    def _measured(
        self,
        measures: dict[int, tuple[Measure, Array]],
        samples: Sequence[Sample],
        replicates: range,
        inverted: bool,
    ) -> dict[int, Found]:
        """The other statistics, from the resampled rows themselves."""
        if not measures:
            return {}
        values = {p: np.empty((len(e), len(replicates))) for p, (_, e) in measures.items()}
        nested = {p: np.empty_like(v) for p, v in values.items() if self._request.studentizes}
        batches = [sample.choose(replicates, batch_lines(samples)) for sample in samples]
        done = 0
        for items in zip(*batches, strict=True) if replicates else ():
            columns = take_all(samples, items)
            lines = slice(done, done + len(items[0]))
            for place, (measure, _) in measures.items():
                values[place][:, lines] = measure.of(columns).T
                if nested:
                    nested[place][:, lines] = nested_errors(
                        measure, samples, items, replicates[done]
                    ).T
            done = lines.stop
        found = {}
        for place, (measure, estimate) in measures.items():
            own = Found(measure.labels, estimate, values[place], None, nested.get(place))
            if self._leave_out:
                own.influence, single = jackknife(measure, estimate, samples, inverted)
                if not single:
                    own.notes.append("the jackknife left out sets of rows in turn, not single ones")
            found[place] = own
        return found

    def outcome(
        self,
        place: int,
        order: int,
        label: str,
        shown: str,
        arm: int,
        samples: Sequence[Sample],
        found: Found,
    ) -> Outcome:
        """One label of one arm, with NaN for whatever was not found."""
        request, main = self._request, samples[0]
        line = found.labels.index(label) if label in found.labels else None

        def pick(lines: Array | None, *shape: int) -> Array:
            picked = np.full((1, *shape), np.nan)
            if lines is not None and line is not None:
                picked.ravel()[: lines[line].size] = lines[line]
            return picked

        estimate = pick(found.estimate)
        lengths = [chooser.block_length for chooser in main.choosers]
        notes = [*found.notes, *(note for sample in samples for note in sample.notes)]
        width = len(self._replicates)
        return Outcome(
            output=place,
            label=shown,
            arm=np.array([arm]),
            place=np.array([order]),
            estimate=estimate,
            values=pick(found.values, width),
            rows=np.array([main.rows]),
            missing=np.array([sum(sample.missing for sample in samples)]),
            items=np.array([main.items]),
            draws=np.array([main.draws]),
            magnitude=np.array([main.magnitude]),
            notes=np.array(["; ".join(dict.fromkeys(notes))], object),
            count=np.array([main.arrangements or request.n_resamples]),
            exact=np.array([main.arrangements is not None]),
            block_length=np.array([sum(lengths) / len(lengths) if lengths else np.nan]),
            se=pick(found.se) if request.studentizes else None,
            replicate_se=pick(found.replicate_se, width) if request.studentizes else None,
            influence=pick(found.influence, 4) if self._leave_out else None,
            error=found.error,
        )
