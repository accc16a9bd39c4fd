import pytest
from scipy.stats import skew

from daskboot import DaskbootError
from daskboot.cli.functions import statistics_from


def test_names_and_installed_functions():
    assert statistics_from(["mean, p90", "scipy.stats:skew"]) == ["mean", "p90", skew]


@pytest.mark.parametrize(
    ("code", "suffix", "cause"),
    [
        ("def spread(x): ...", ":sprad", 'Did you mean "spread"'),
        ("def spread(x): ...", "", "Say which function"),
        ("x = 1\nimport not_installed", ":f", "at line 2: ModuleNotFoundError"),
        ("def f(:", ":f", "SyntaxError"),
        ("raise SystemExit(0)", ":f", "SystemExit"),
    ],
)
def test_a_file_that_gives_no_function(tmp_path, code, suffix, cause):
    (tmp_path / "mine.py").write_text(code)
    with pytest.raises(DaskbootError, match=cause):
        statistics_from([f"{tmp_path / 'mine.py'}{suffix}"])
