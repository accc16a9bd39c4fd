from tests.clusters.support import laptop, own_dask_config, prices, spawn

__all__ = ["laptop", "own_dask_config", "prices", "spawn"]
