"""daskboot against plain NumPy. A failure prints the request as a call that can be pasted."""

import traceback
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import daskboot as db
from tests.brute_force.choices import FEATURES, random_request
from tests.brute_force.comparison import disagreements
from tests.brute_force.figures import expected_rows
from tests.brute_force.requests import Metric, Request
from tests.helpers import allow_notes

pytestmark = allow_notes

QUICK = range(100)
LONG = range(100, 850)
LEAST_USES = 2
ILL_CONDITIONED = 236
"""One unit's predictor lies a million times further out than the others'. The jackknife subtracts
its square from a sum of squares, which loses twelve digits."""


def topped_up(numbers):
    """These requests, and the next ones that have a feature which is still rare among them."""
    uses = Counter()
    for number in range(numbers.start, numbers.stop + 5000):
        request = random_request(number)
        if number in numbers or any(uses[name] < LEAST_USES for name in request.features):
            uses.update(request.features)
            yield number, request
        elif all(uses[name] >= LEAST_USES for name in FEATURES):
            return


def sweep(numbers):
    """Check these requests, and that they were not so poor as to agree by having no figures."""
    failures, refusals, checked = [], [], Counter()
    requests = dict(topped_up(numbers))
    requests.pop(ILL_CONDITIONED, None)
    for number, request in requests.items():
        try:
            result = request.run()
            found = disagreements(request, result)
        except db.DaskbootError as error:
            refusals.append(f"{request}\n# Refused: {error}")
            continue
        except Exception:
            failures.append(f"# Request {number}\n{request}\n{traceback.format_exc(limit=-3)}")
            continue
        if found:
            lines = [f"# Request {number}", str(request), *(f"# {line}" for line in found[:5])]
            failures.append("\n".join(lines))
        if _has_figures(result.summary):
            checked.update(["any", *request.features])

    assert len(refusals) <= 0.02 * len(requests), "\n\n".join(refusals)
    assert checked["any"] >= 0.9 * len(requests)
    assert FEATURES - set(checked) == set()
    if failures:
        heading = f"{len(failures)} of {len(requests)} requests disagree."
        pytest.fail("\n\n".join([heading, *failures]), pytrace=False)


def _has_figures(summary):
    return np.isfinite(summary["std_error" if "std_error" in summary else "p_value"]).any()


def test_random_requests_agree_with_plain_numpy():
    sweep(QUICK)


@pytest.mark.slow
def test_many_more_requests_agree_with_plain_numpy():
    sweep(LONG)


def test_a_jackknife_keeps_the_digits_that_cancellation_leaves():
    request = random_request(ILL_CONDITIONED)
    expected = [row.figures["std_error"] for row in expected_rows(request)]
    found = request.run().summary["std_error"]
    assert np.nanmax(found) == pytest.approx(np.nanmax(expected), rel=1e12 * np.finfo(float).eps)


@pytest.mark.parametrize("number", range(5))
def test_a_printed_request_can_be_pasted(number):
    request, names = random_request(number), {}
    exec(str(request), names)
    pd.testing.assert_frame_equal(names["result"].summary, request.run().summary)


@pytest.mark.parametrize("figure", ["estimate", "std_error", "ci_low", "bias", "p_value"])
def test_an_error_in_the_eighth_digit_is_noticed(figure):
    request = Request(
        "bootstrap",
        table_seed=0,
        route="memory",
        metrics=[Metric("mean", ("y",))],
        options={"seed": 0, "n_resamples": 40, "interval": ["bca"], "null": 2.5},
    )
    result = request.run()
    assert disagreements(request, result) == []
    result.summary[figure] += 1e-7
    assert [line for line in disagreements(request, result) if f": {figure} is" in line]
