"""The examples in the README, the docs and the docstrings run."""

import doctest
import re
import shutil
import warnings
from pathlib import Path

import pytest

from daskboot import DaskbootWarning
from daskboot.api import functions

pytestmark = pytest.mark.filterwarnings("error::daskboot.DaskbootWarning")

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests" / "data", tmp_path / "tests" / "data")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    text = page.read_text("utf-8")
    for block in BLOCK.findall(text):
        with warnings.catch_warnings():
            if '["note"]' in block:  # An example that earns a note must show it.
                warnings.simplefilter("ignore", DaskbootWarning)
            if "warn of too few rows" in text:
                warnings.filterwarnings("ignore", ".*too few rows", DaskbootWarning)
            exec(compile(block, name(page), "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_docstring_examples():
    failed, attempted = doctest.testmod(functions)
    assert attempted > 0
    assert failed == 0
