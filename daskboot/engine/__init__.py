"""Runs a request on Dask: count the strata, plan, move rows if need be, resample, gather."""
