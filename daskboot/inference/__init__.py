"""From rows to a summary: estimates, replicates and limits, with no knowledge of Dask."""
