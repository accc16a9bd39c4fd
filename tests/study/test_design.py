import pandas as pd
import pytest

import daskboot as db
from daskboot.study.design import Workload, make_design
from daskboot.study.shapes import make_shapes


def test_the_papers_grid_has_36_cells_with_smaller_ones_first():
    design = make_design(grid="paper")
    cells = design.workloads(design.tables)
    assert len(cells) == 36
    assert len(design.algorithms) == 8
    assert cells[-1] == Workload(10**7, 12, 2000, 2000)
    assert not any(a.covers(b) for at, a in enumerate(cells) for b in cells[at + 1 :])


def test_sizes_are_crossed():
    design = make_design(rows=[50, 1e1], n_strata=2, n_resamples=100, sample_size=[10, "all"])
    sizes = [(cell.rows, cell.sample_size) for cell in design.workloads(design.tables)]
    assert sizes == [(10, 10), (50, 10), (50, 50)]


def test_local_workers_get_one_thread_each_so_that_more_can_be_faster():
    shapes = make_shapes("2GB", [{"workers": 1}, {"workers": 2, "threads": 2}])
    assert [shape.name for shape in shapes] == [
        "2gb",
        "local, 1 worker, 1 thread",
        "local, 2 workers, 2 threads",
    ]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"grid": "papr"}, 'Did you mean "paper"'),
        ({"grid": "quick", "rows": 10}, "Leave out grid or rows"),
        ({"by": "region"}, "Give that data too"),
        ({"rows": [100, 1.5]}, "rows must be a whole number"),
        ({"n_resamples": []}, "empty list"),
        ({"algorithm": ["opdy", "htit"]}, 'No algorithm "htit"'),
        ({"time_limit": 0}, "time_limit must be"),
        ({"time_limit": None}, "time_limit must be"),
        ({"repeats": 0}, "repeats must be"),
        ({"machine": "4gb"}, "Machines: 2gb"),
        ({"cluster": {"kind": "local", "adapt": "1:4"}}, "fixed size"),
        ({"cluster": {"kind": "threads", "workers": 2}}, "does not apply"),
        ({"cluster": ["mpi", "local"]}, "one cluster of one size"),
        ({"client": "local"}, "must be a distributed.Client"),
        ({"data": pd.DataFrame({"x": [1.0, 2.0]})}, "from files"),
        ({"data": "x.csv", "n_strata": 2}, "yours has its own size"),
    ],
)
def test_wrong_requests_leave_nothing_behind(tmp_path, arguments, words):
    with pytest.raises(db.DaskbootError, match=words):
        db.compare(**arguments, folder=tmp_path / "study")
    assert not list(tmp_path.iterdir())
