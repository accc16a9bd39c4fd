import pytest

from daskboot.engine import run
from daskboot.engine.distributed import saved_units
from daskboot.engine.graphs import lengths
from daskboot.engine.plan import work
from daskboot.engine.whole import timing


@pytest.fixture
def short_pieces(monkeypatch):
    """Small data is then cut up as long runs are."""
    monkeypatch.setattr(timing, "_NEGLIGIBLE", 0)
    monkeypatch.setattr(saved_units, "PIECE", 1.0)
    monkeypatch.setattr(run, "PIECE", 1.0)
    for module in (work, lengths):
        monkeypatch.setattr(module, "PIECE", 1.0)
        monkeypatch.setattr(module, "MOST_PIECES", 6)
