import io
import json
import os
import re
from pathlib import Path

import pandas as pd
import pytest

import daskboot as db
from daskboot.clusters import describe

RUN = "run trial.csv -c score"


def assert_same(printed, result):
    expected = pd.read_csv(io.StringIO(result.summary.to_csv(index=False)))
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed)), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("options", "arguments"),
    [
        ("--by site,arm", {"by": ["site", "arm"]}),
        ("--within site --algorithm a48", {"within": "site", "algorithm": "a48"}),
        ("-s mean,std -s sum", {"statistic": ["mean", "std", "sum"]}),
        (
            "--between arm --baseline 2 --contrast ratio",
            {"between": "arm", "baseline": 2, "contrast": "ratio"},
        ),
        ("-n 20 --rescale", {"sample_size": 20, "rescale": True}),
        (
            "-i basic,bca --confidence 0.8 --alternative less --percentile-method lower",
            {
                "interval": ["basic", "bca"],
                "confidence_level": 0.8,
                "alternative": "less",
                "percentile_method": "lower",
            },
        ),
        (
            "--where 'day < 9 or day > 30' --where 'arm == 1'",
            {"where": "(day < 9 or day > 30) and arm == 1"},
        ),
        ("--scheme balanced", {"scheme": "balanced"}),
        ("--scheme stationary --order-by day", {"scheme": db.Stationary(order_by="day")}),
        ("--units patient", {"scheme": db.Units("patient")}),
        ("--fitted usual --scheme wild", {"scheme": db.Residuals("usual", "wild")}),
    ],
)
def test_options_give_what_python_gives(daskboot, trial, options, arguments):
    printed = daskboot(f"{RUN} -m 400 --seed 3 --format csv {options}").stdout
    assert_same(printed, db.bootstrap(trial, "score", n_resamples=400, seed=3, **arguments))


@pytest.mark.parametrize("command", ["{}", "run --{}"])
def test_each_way_to_the_other_methods(daskboot, trial, command):
    common = "trial.csv -c score --between arm --format csv"
    printed = daskboot(f"{command.format('permutation-test')} {common} -m 99 --seed 3").stdout
    assert_same(printed, db.permutation_test(trial, "score", between="arm", n_resamples=99, seed=3))
    printed = daskboot(f"{command.format('jackknife')} {common}").stdout
    assert_same(printed, db.jackknife(trial, "score", between="arm"))


@pytest.mark.parametrize("command", ["run", "permutation-test", "jackknife"])
def test_each_method_has_a_table_and_pictures(daskboot, command):
    line = f"{command} trial.csv -c score --by site --between arm --plot a.png"
    printed = daskboot(line + ("" if command == "jackknife" else " --histogram")).stdout
    assert "mean of score, each arm minus baseline 1, 2 strata" in printed
    assert max(map(len, printed.splitlines())) <= 80
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("form", ["table", "csv", "json"])
def test_a_fresh_seed_is_shown_and_repeats_the_run(daskboot, form):
    first = daskboot(f"{RUN} --format {form}")
    seed = re.search(r'[Ss]eed"?:? (\d+)', first.stdout + first.stderr)[1]
    assert daskboot(f"{RUN} --format {form} --seed {seed}").stdout == first.stdout


def test_all_outputs_at_once(daskboot):
    files = "-o a.json -o a.xlsx --replicates r.parquet --plot p.svg --plot-kind scatter"
    outcome = daskboot(f"{RUN} -s mean,std --by site -m 500 --format json --histogram {files}")
    assert json.loads(outcome.stdout) == json.loads(Path("a.json").read_text())
    assert outcome.stderr.count("^ estimate") == 4
    assert len(pd.read_parquet("r.parquet")) == 4 * 500
    assert sorted(os.listdir()) == ["a.json", "a.xlsx", "p.svg", "r.parquet", "trial.csv"]


def test_reading_options_and_standard_input(daskboot):
    text = "Title\nprice, net|größe\n1.000,5|a\n2.000,5|a\nnone|a\n".encode("cp1252")
    options = "--input-format csv --encoding cp1252 --delimiter '|' --decimal , --thousands ."
    line = f"run - -c 'price, net' --by größe {options} --header-row 2 --missing-value none"
    (row,) = json.loads(daskboot(f"{line} --format json", stdin=text).stdout)["summary"]
    assert (row["größe"], row["estimate"], row["n_missing"]) == ("a", 1500.5, 1)


@pytest.mark.filterwarnings("default::daskboot.DaskbootWarning")
def test_notes_and_formulas_are_warned_of_in_one_line_each(daskboot):
    Path("odd.csv").write_text("k,x\n=1+1,1\n\x1b[2Jb,2\n\x1b[2Jb,3\n")
    outcome = daskboot("run odd.csv --by k -o out.csv")
    assert [line.split()[0] for line in outcome.stderr.splitlines()] == [
        "Warning:",
        "Wrote",
        "Warning:",
    ]
    assert "\x1b" not in outcome.stdout + outcome.stderr
    assert "=1+1" in pd.read_csv("out.csv")["k"].tolist()


def test_a_function_with_auxiliary_data_prints_aside(daskboot, trial):
    Path("other.csv").write_text("y\n1\n2\n6\n")
    Path("mine.py").write_text("def gap(x, y):\n    print('hello')\n    return x.mean() - y.mean()")
    outcome = daskboot(f"{RUN} -s mine.py:gap --auxiliary other.csv -m 200 --format json")
    (row,) = json.loads(outcome.stdout)["summary"]
    assert (row["statistic"], row["estimate"]) == ("gap", pytest.approx(trial["score"].mean() - 3))
    assert "hello" in outcome.stderr


def test_a_function_that_always_fails_is_a_failed_run(daskboot):
    Path("mine.py").write_text("def bad(x):\n    return {}['oops']")
    error = daskboot(f"{RUN} -s mine.py:bad -o a.csv", status=1).stderr
    assert "KeyError: 'oops'" in error
    assert "mine.py, line 2" in error
    assert not os.path.exists("a.csv")


def test_the_result_is_printed_even_if_a_file_fails(daskboot):
    outcome = daskboot(f"{RUN},dose -s corr --plot a.png --plot-kind scatter", status=2)
    assert "corr of score, dose" in outcome.stdout
    assert "needs two statistics" in outcome.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--by sight", 'Did you mean "site"'),
        ("-m 0", "n_resamples is --resamples"),
        ("--format xml", 'No format "xml"'),
        ("--format csv --all-rows", "is for the table"),
        ("--jackknife --seed 0", "--seed does not apply"),
        ("--jackknife --histogram", "--histogram does not apply"),
        ("--jackknife --plot a.png --plot-kind histogram", "keeps no replicates"),
        ("--permutation-test --interval bca", "--interval does not apply"),
        ("--permutation-test --jackknife", "one method"),
        ("--plot-kind forest", "needs --plot"),
        ("--plot a.png --plot-kind tree", 'No plot kind "tree"'),
        ("--plot a.png --plot-kind scatter", "needs a second"),
        ("--plot a.csv", ".png"),
        ("-o a.txt", ".xlsx"),
        ("-o nowhere/a.csv", "no folder"),
        ("-o ./trial.csv", "is an input"),
        ("-o a.csv --replicates ./a.csv", "same file"),
        ("-s nowhere.py:f", "No file"),
    ],
)
def test_a_wrong_request_gets_one_message_before_any_cluster(daskboot, monkeypatch, options, cause):
    monkeypatch.setattr(db, "cluster", lambda *a, **k: pytest.fail("A cluster was started"))
    outcome = daskboot(f"{RUN} --cluster local {options}", status=2)
    assert cause in outcome.stderr
    assert (outcome.stdout, outcome.stderr.count("\n"), os.listdir()) == ("", 1, ["trial.csv"])


def test_a_second_value_is_not_dropped_in_silence(daskboot):
    assert "--between takes one value" in daskboot(f"{RUN} --between arm --between site", 2).stderr


def test_a_dry_run_needs_no_data(daskboot):
    line = "run absent.csv --cluster local --workers 3 --threads 2 --dry-run"
    assert daskboot(line).stdout == describe("local", workers=3, threads=2)


def test_the_demo_takes_the_output_and_cluster_options(daskboot):
    outcome = daskboot("demo --rows 50 --cluster threads -o a.csv")
    assert "12 strata" in outcome.stdout
    assert pd.read_csv("a.csv")["n_rows"].tolist() == [50] * 12
