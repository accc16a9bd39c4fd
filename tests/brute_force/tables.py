"""Small tables with ties, zeros, tiny strata, absent arms, missing values and large offsets."""

import numpy as np
import pandas as pd

OFFSET = 1e6
"""Added to `x` in some tables. Plain sums of squares would then keep only four digits."""


def awkward_table(seed, categories=True):
    """Every column that a request may name. Without `categories`, those columns are text."""
    generator = np.random.default_rng(seed)
    size = int(generator.integers(16, 72))
    keys = _keys(generator, size)
    units = _units(generator, keys)
    table = pd.DataFrame(keys | units | _values(generator, size) | _labels(generator, size))
    _punch_holes(generator, table)
    if categories:
        return table
    return table.astype(dict.fromkeys(table.select_dtypes("category"), "str"))


def _keys(generator, size):
    region = generator.choice(["north", "south", "east"], size, p=[0.6, 0.33, 0.07])
    arms = ["old", "new", "mixed"][: generator.choice([2, 2, 3])]
    arm = generator.choice(arms, size)
    if generator.random() < 0.2:
        arm[region == "south"] = generator.choice(arms)
    plan = generator.choice(["small", "large"], size)
    return {
        "region": region,
        "plan": pd.Categorical(plan, ["small", "unused", "large"]),
        "arm": pd.Categorical(arm, arms) if generator.random() < 0.4 else arm,
        "site": generator.choice([10, 2, 7], size, p=[0.55, 0.35, 0.1]),
    }


def _units(generator, keys):
    size = len(keys["site"])
    user = generator.integers(size // 5, size=size)
    for name in ("arm", "site"):
        if generator.random() < 0.55:  # Otherwise the units cross this column's levels.
            user = 3 * user + pd.factorize(keys[name])[0]
    # Each of the survey's strata has at least two primary units.
    zone, wave, psu = (generator.integers(levels, size=size) for levels in (2, 2, 4))
    zone[:8], wave[:8], psu[:8] = np.unravel_index(np.arange(8), (2, 2, 2))
    user_weights = generator.choice([0, 0.5, 1, 1.7, 3.1, 4.3], user.max() + 1)
    return {
        "user": np.char.add("u", user.astype(str)) if generator.random() < 0.5 else user,
        "household": user // 2,
        "member": np.where(user % 2, "first", "second"),
        "user_weight": user_weights[user],
        "zone": zone,
        "wave": np.where(wave, "spring", "autumn"),
        "psu": psu,
        "side": generator.integers(2, size=size),
    }


def _values(generator, size):
    x = generator.normal(5, 2, size)
    weight = generator.uniform(0.2, 3, size)
    if generator.random() < 0.3:
        weight = weight.round()
    weight[generator.random(size) < generator.choice([0, 0.2])] = 0
    days = pd.to_timedelta(generator.integers(400, size=size), unit="D")
    return {
        "x": x + OFFSET * (generator.random() < 0.3),
        "y": generator.lognormal(0, 0.7, size) + abs(x) / 4,
        "count": generator.poisson(generator.choice([0.7, 3]), size),
        "price": generator.choice([0.1, 0.7, 1.3, 2.9, 9.9], size),
        "fitted": generator.normal(2, 0.3, size),
        "weight": weight,
        "time": generator.permutation(size),
        "date": pd.Timestamp("2020-01-01") + days,
        "dose": pd.Categorical(generator.choice(["low", "high"], size), ["low", "high"]),
    }


def _labels(generator, size):
    label = generator.random(size) < generator.choice([0.2, 0.5])
    guess = label ^ (generator.random(size) < 0.3)
    score = generator.normal(size=size) + label * generator.choice([1, 1, 9, -9])
    grades = ["poor", "fair", "good"]
    return {
        "label": label,
        "guess": guess.astype(float),
        "answer": np.where(label, "yes", "no"),
        "guessed_answer": np.where(guess, "yes", "no"),
        "sign": np.where(label, 1, -1),
        "guessed_sign": np.where(guess, 1, -1),
        "score": score.round(generator.choice([0, 6])),
        "grade": pd.Categorical.from_codes(np.digitize(score, [0, 1]), grades, ordered=True),
    }


def _punch_holes(generator, table):
    def holes(share):
        return generator.random(len(table)) < share

    shared_holes = holes(generator.choice([0, 0.15]))
    for name in ("x", "y", "count", "price", "score", "guess", "answer", "grade", "dose", "date"):
        if generator.random() < 0.5:
            table[name] = table[name].mask(shared_holes | holes(0.08))
    for name in ("region", "plan", "arm", "site", "user", "member", "weight", "fitted", "time"):
        if generator.random() < 0.2:
            table[name] = table[name].mask(holes(0.1))
