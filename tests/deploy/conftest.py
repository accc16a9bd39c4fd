from tests.clusters.support import laptop, own_dask_config, prices, spawn, usual_signals

__all__ = ["laptop", "own_dask_config", "prices", "spawn", "usual_signals"]
