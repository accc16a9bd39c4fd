"""Units that lie in several arms or groups stay whole."""

import numpy as np
import pandas as pd
import pytest

import daskboot as db
from tests.designs import PLAIN, events
from tests.helpers import allow_notes, assert_same_summary, matrix

USERS = db.Units("user")
CONTRASTS = {"difference": lambda a, b: a - b, "ratio": lambda a, b: a / b}


def crossover(patients=40, seed=0):
    generator = np.random.default_rng(seed)
    before = generator.normal(0, 5, patients)
    after = before + 0.5 + generator.normal(0, 0.7, patients)
    user, arm = np.tile(np.arange(patients), 2), np.repeat([0, 1], patients)
    return pd.DataFrame({"user": user, "arm": arm, "x": np.r_[before, after]}), after - before


@allow_notes
@pytest.mark.parametrize("interval", ["percentile", "bca", "studentized"])
def test_a_crossover_is_the_bootstrap_of_its_differences(interval):
    data, differences = crossover()
    found = db.bootstrap(data, "x", between="arm", scheme=USERS, interval=interval, seed=1)
    expected = db.bootstrap(differences, interval=interval, seed=1)
    figures = ["estimate", "std_error", "ci_low", "ci_high"]
    np.testing.assert_allclose(found.summary[figures], expected.summary[figures], rtol=1e-9)
    row = found.summary.iloc[0]
    assert (row.n_rows, row.n_units, row.sample_size, row.paired) == (80, 40, 40, True)
    assert row.arm_estimate == pytest.approx(data["x"][40:].mean())
    assert row.baseline_estimate == pytest.approx(data["x"][:40].mean())
    assert "drawn together" in " ".join(repr(found).split())


@allow_notes
@pytest.mark.parametrize("within", [None, "site"])
@pytest.mark.parametrize("column", ["x", "tied"])
def test_arms_read_the_draws_of_the_call_without_between(column, within):
    data = events(4000, 200, crossing=0.3)
    options = {"scheme": USERS, "within": within, "n_resamples": 30, "seed": 2}
    found = db.bootstrap(data, column, list(PLAIN), between="arm", **options)

    def contrasts(x, arm):
        return [f(x[arm == 1]) - f(x[arm == 0]) for f in PLAIN.values()]

    expected = db.bootstrap(data, [column, "arm"], contrasts, **options)
    np.testing.assert_allclose(matrix(found), matrix(expected), atol=1e-9)
    by_function = db.bootstrap(data, column, PLAIN["p90"], between="arm", **options)
    np.testing.assert_allclose(matrix(by_function)[0], matrix(found)[4], atol=1e-9)


@allow_notes
@pytest.mark.parametrize("contrast", CONTRASTS)
@pytest.mark.parametrize("name", [*PLAIN, "function"])
def test_the_jackknife_leaves_a_unit_out_of_every_arm(name, contrast):
    data = events(2400, 45, crossing=0.5).assign(arm=lambda d: d["arm"] + (d["user"] % 4 == 0))
    statistic = PLAIN.get(name, np.std)
    options = {"between": "arm", "baseline": 1, "contrast": contrast, "scheme": USERS}
    found = db.jackknife(data, "x", name if name in PLAIN else statistic, **options).summary
    users = data["user"].unique()
    n = len(users)

    def value(rows, arm):
        own, base = (statistic(rows["x"][rows["arm"] == a].to_numpy()) for a in (arm, 1))
        return CONTRASTS[contrast](own, base)

    for row in found.itertuples():
        values = np.array([value(data[data["user"] != user], row.arm) for user in users])
        values *= n / (n - 1) if (name, contrast) == ("sum", "difference") else 1
        u = values.mean() - values
        assert row.std_error == pytest.approx(((n - 1) / n * u @ u) ** 0.5)
        assert row.bias == pytest.approx((n - 1) * (values.mean() - row.estimate), abs=1e-7)
        assert row.acceleration == pytest.approx((u**3).sum() / 6 / (u @ u) ** 1.5, abs=1e-7)
        assert row.n_units == data["user"][data["arm"].isin([1, row.arm])].nunique()


@allow_notes
def test_nested_errors_of_paired_arms_are_those_of_the_contrast():
    data = events(300, 30, crossing=0.7)
    options = {"scheme": USERS, "interval": "studentized", "n_resamples": 30, "seed": 2}
    found = db.bootstrap(data, "x", np.mean, between="arm", **options).summary
    expected = db.bootstrap(
        data, ["x", "arm"], lambda x, arm: x[arm == 1].mean() - x[arm == 0].mean(), **options
    ).summary
    np.testing.assert_allclose(found[["ci_low", "ci_high"]], expected[["ci_low", "ci_high"]])


@allow_notes
@pytest.mark.parametrize("interval", ["bca", "studentized"])
def test_only_the_strata_with_such_units_are_paired(interval):
    apart, crossing = events(seed=1), events(crossing=0.2)
    options = {"by": "k", "between": "arm", "scheme": USERS, "interval": interval, "seed": 3}
    both = db.bootstrap(
        pd.concat([apart.assign(k=0), crossing.assign(k=1)]), "x", **options
    ).summary
    assert both["paired"].tolist() == [False, True]
    alone = db.bootstrap(apart.assign(k=0), "x", **options).summary
    pd.testing.assert_frame_equal(both.head(1), alone, rtol=1e-9)


def test_a_unit_that_crosses_groups_of_within_stays_whole():
    data = events()
    with pytest.warns(db.DaskbootWarning, match="several groups of within"):
        found = db.bootstrap(data, "x", within="day", scheme=USERS, seed=1)
    np.testing.assert_allclose(matrix(found), matrix(db.bootstrap(data, "x", scheme=USERS, seed=1)))


@allow_notes
def test_intervals_cover_in_a_partly_paired_design():
    generator, sets, users = np.random.default_rng(0), 1500, 120
    user = np.repeat(np.arange(sets * users), 3)
    arm = np.where(user % 3 > 0, np.arange(len(user)) % 2, user // 3 % 2)
    x = generator.normal(0, 3, sets * users)[user] + generator.normal(size=len(user)) + arm
    data = {"set": user // users, "user": user, "arm": arm, "x": x}
    options = {"by": "set", "between": "arm", "scheme": USERS, "n_resamples": 400, "seed": 1}
    summary = db.bootstrap(data, "x", interval=["percentile", "studentized"], **options).summary
    covers = (
        ((summary["ci_low"] < 1) & (summary["ci_high"] > 1)).groupby(summary["interval"]).mean()
    )
    assert covers.between(0.925, 0.965).all()


def test_rows_without_a_unit_are_counted_and_noted():
    data = events().astype({"user": float})
    data.loc[:6, "user"] = np.nan
    with pytest.warns(db.DaskbootWarning, match='without a value of "user"'):
        row = db.bootstrap(data, "x", scheme=USERS, seed=1).summary.iloc[0]
    assert (row.n_missing, row.n_units) == (7, data["user"].nunique())


@pytest.mark.parametrize("kind", [str, float, "category", "Int64", object, "uint64"])
def test_the_type_of_the_labels_does_not_matter(kind):
    data = events()
    expected = db.bootstrap(data, "x", scheme=USERS, seed=1)
    assert_same_summary(
        db.bootstrap(data.astype({"user": kind}), "x", scheme=USERS, seed=1), expected
    )


def test_labels_that_only_look_alike_are_different_units():
    labels = ["7", "07", "7.0", "-7", "+7", "", "0", "-0", "-", "a" * 8, "a" * 9, "\0a", "a"]
    labels += [str(2**63 + k) for k in (-1, 0, 1)] + [str(-(2**63)), str(2**64 + 7)]
    data = {"user": labels * 2, "x": np.arange(2.0 * len(labels))}
    assert db.jackknife(data, scheme=USERS).summary["n_units"][0] == len(labels)


def mean_of_means(x, user):
    return pd.Series(x).groupby(user).mean().mean()


def test_relabel_keeps_the_copies_of_a_unit_apart():
    data, options = events(), {"n_resamples": 50, "seed": 1}
    fresh = db.Units("user", relabel=True)
    found = db.bootstrap(data, ["x", "user"], mean_of_means, scheme=fresh, **options)
    means = data.groupby("user", sort=False)["x"].mean()
    np.testing.assert_allclose(matrix(found), matrix(db.bootstrap(means, **options)))
    with pytest.warns(db.DaskbootWarning, match="relabel=True"):
        merged = db.bootstrap(data, ["x", "user"], mean_of_means, scheme=USERS, **options)
    kept = db.Units("user", relabel=False)
    meant = db.bootstrap(data, ["x", "user"], mean_of_means, scheme=kept, **options)
    np.testing.assert_array_equal(matrix(meant), matrix(merged))


@pytest.mark.parametrize("crossing", [0, 0.5])
def test_resamples_number_every_copy_afresh(crossing):
    data = events(crossing=crossing).astype({"user": str})
    scheme = db.Units("user", relabel=True)
    rows = db.resamples(data, between="arm", scheme=scheme, n_resamples=5, seed=1).compute()
    copies = rows.assign(own=data["user"].to_numpy()[rows["row"]]).groupby(["replicate", "user"])[
        "own"
    ]
    assert (copies.nunique() == 1).all()
    assert copies.size().tolist() == data["user"].value_counts()[copies.first()].tolist()
    assert copies.ngroups == 5 * data["user"].nunique()


@pytest.mark.parametrize(
    ("columns", "statistic", "message"),
    [("x", np.mean, "Add it to columns"), ("user", "mean", "Nothing")],
)
def test_relabel_is_never_ignored(columns, statistic, message):
    with pytest.raises(db.DaskbootError, match=message):
        db.bootstrap(events(), columns, statistic, scheme=db.Units("user", relabel=True))


@allow_notes
def test_the_table_shows_units_and_both_arms_on_one_line_a_row():
    data = events(20_000, 1500, crossing=0.2)
    result = db.bootstrap(data, "x", ["mean", "p90"], between="arm", scheme=USERS, seed=1)
    *_, header, _, key, mean, _ = repr(result).splitlines()
    assert key == "1 (rows 20000, units 1500)"
    shown = dict(zip(header.split(), mean.split(), strict=True))
    means = data.groupby("arm")["x"].mean()
    assert [float(shown[name]) for name in ("baseline", "this_arm")] == means.round(4).tolist()
