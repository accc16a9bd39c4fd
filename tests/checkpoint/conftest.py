import pytest

from daskboot.engine import resume
from daskboot.engine.distributed import saved_units
from daskboot.engine.graphs import lengths as tasks
from daskboot.engine.whole import timing


@pytest.fixture
def short_pieces(monkeypatch):
    """Small data is then cut up as long runs are."""
    monkeypatch.setattr(timing, "_NEGLIGIBLE", 0)
    monkeypatch.setattr(saved_units, "PIECE", 1.0)
    for module in (resume, tasks):
        monkeypatch.setattr(module, "PIECE", 1.0)
        monkeypatch.setattr(module, "MOST_PIECES", 6)
