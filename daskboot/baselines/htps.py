"""HTPS: write out every draw, join draws and data by hash, then take a general summary."""

import pandas as pd
from dask.task_spec import TaskRef

from daskboot.baselines.summaries import Summary
from daskboot.baselines.tables import Tables
from daskboot.engine.graphs.dask_frames import frame_of_tasks


def hash_join_then_summary(tables: Tables, summary: Summary) -> list[TaskRef]:
    joined = [tables.graph.add("hash-join", _join, *pair) for pair in tables.hashed_by_row()]
    return summary.of_frame(frame_of_tasks(tables.graph, joined, tables.empty("resample", "draw")))


def _join(draws: pd.DataFrame, data: pd.DataFrame) -> pd.DataFrame:
    return draws.merge(data, on="row").drop(columns="row")
