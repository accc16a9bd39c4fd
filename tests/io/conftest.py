from pathlib import Path

import pytest


@pytest.fixture
def save(tmp_path, monkeypatch):
    """Write a file in a fresh working folder, and give its name."""
    monkeypatch.chdir(tmp_path)

    def write(content, name="sales.csv", encoding="utf-8"):
        path = Path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return name

    return write
