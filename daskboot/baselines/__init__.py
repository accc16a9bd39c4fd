"""The algorithms of Opdyke (2010). All draw from the same distribution.

`auto`, `opdy` and `a48` are kernels that the engine runs where a stratum's rows are. The five
here write out draws or hits instead, and differ in how those meet the data.
"""

from daskboot.baselines import da, hthi, htps, out_sm, pss
from daskboot.baselines.summaries import Algorithm, summarise_with
from daskboot.engine.job import Job
from daskboot.engine.run import run_kernels
from daskboot.inference.summary import SummaryPart
from daskboot.statistics.threads import SharedStateError

__all__ = ["run_algorithm"]

_WRITTEN_OUT: dict[str, Algorithm] = {
    "da": da.direct_access,
    "pss": pss.hits_then_summary,
    "out_sm": out_sm.output_sort_merge,
    "htps": htps.hash_join_then_summary,
    "hthi": hthi.hash_join_with_running_sums,
}


def run_algorithm(job: Job, keep_replicates: bool) -> list[SummaryPart]:
    """The summary's lines, by the request's algorithm."""
    try:
        return _run(job, keep_replicates)
    except SharedStateError:
        job.request = job.request.in_turns()
        return _run(job, keep_replicates)


def _run(job: Job, keep_replicates: bool) -> list[SummaryPart]:
    if job.request.algorithm in _WRITTEN_OUT:
        return summarise_with(_WRITTEN_OUT[job.request.algorithm], job, keep_replicates)
    return run_kernels(job, keep_replicates)
