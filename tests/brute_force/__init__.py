"""Random requests on awkward data, with every figure worked out again from the docs.

Only the drawn rows come from daskboot. Run `pytest tests/brute_force`, and add `-m slow` for more.
A comment that begins "Beyond the docs" marks a convention of daskboot's that they do not state.

| File | Holds | To add |
|---|---|---|
| `tables` | The awkward data | A column |
| `definitions` | Each statistic, in plain NumPy | A statistic: an entry of `STATISTICS` |
| `functions` | The statistics that a user would write | |
| `requests` | A request, and how it prints | |
| `choices` | Random requests | A scheme or an option: an entry of `SCHEMES` or `OPTIONS` |
| `routes` | Files, Dask frames, tiny partitions and checkpoints | An entry of `ROUTES` |
| `layout` | The strata, arms, groups and items of a request | |
| `draws` | The drawn rows | A scheme that does not copy whole rows: an entry of `READERS` |
| `evaluation` | A metric's values on resamples, its jackknife and its delta method | |
| `intervals` | Limits and p-values | An entry of `INTERVALS` |
| `figures` | The rows of each kind of summary | |
| `comparison` | What counts as a disagreement | |
"""
