"""Ordinary tables that mislead a block model: long tails, baskets and surveys.

A case takes a random generator, and gives what those of `planted.py` do.
"""

import warnings

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from sktbm import TableBlockModel
from tests.tables import sweep
from tests.tables.sweep import Recipe


def zipf(rng, n, size, power=1.0):
    chances = np.arange(1, n + 1) ** -float(power)
    return rng.choice(n, size, p=chances / chances.sum())


def events(rng, n, users, items, purity, power=0):
    """User u favours the items i with i % 4 == u % 4. Activity is rank ** -power."""
    user, item = zipf(rng, users, n, power), zipf(rng, items, n, power)
    weights, keeps = np.arange(1, items + 1) ** -float(power), rng.random(n) < purity
    for group in range(4):
        rows, liked = keeps & (user % 4 == group), np.arange(group, items, 4)
        item[rows] = rng.choice(
            liked, rows.sum(), p=weights[liked] / weights[liked].sum()
        )
    return pd.DataFrame({"user": user, "item": item})


def repeated(rng, frame):
    rows = frame.index.repeat(rng.geometric(0.2, len(frame)))
    return frame.loc[rows].reset_index(drop=True)


def priced(rng, frame):
    return frame.assign(amount=rng.lognormal(3, 1.5, len(frame)))


def answers(rng, people, questions, levels, k, purity):
    """Give each person's group, the groups' usual answers, and the answers."""
    group = rng.integers(k, size=people)
    usual = rng.permuted(np.tile(np.arange(levels), (questions, 1)), axis=1).T[:k]
    keeps = rng.random((people, questions)) < purity
    given = np.where(keeps, usual[group], rng.integers(levels, size=keeps.shape))
    return group, usual, pd.DataFrame(given).add_prefix("q")


def _options(frame):
    return {"values": "amount"} if "amount" in frame else {}


def _groups(frame):
    return frame, _options(frame), {"item": frame["item"] % 4}


def _nothing(frame, **options):
    truth = {c: np.zeros(len(frame), int) for c in frame if c != "amount"}
    return frame, options | _options(frame), truth


def _usual_or_other(frame, usual):
    both = zip(frame, usual.T, strict=True)
    return {q: frame[q].where(frame[q].isin(levels), -1) for q, levels in both}


def long_tail(rng):
    return _groups(events(rng, 200_000, 2000, 500, 0.2, 1))


def repeats(rng):
    return _groups(repeated(rng, events(rng, 40_000, 2000, 400, 0.25)))


def amounts(rng):
    return _groups(priced(rng, events(rng, 40_000, 2000, 400, 0.25)))


def long_tail_amounts(rng):
    return _groups(priced(rng, events(rng, 200_000, 2000, 500, 0.3, 1)))


def long_tail_distinct_pairs(rng):
    return _groups(events(rng, 150_000, 3000, 1000, 0.3, 1).drop_duplicates())


def one_unrelated_column(rng):
    frame = events(rng, 40_000, 2000, 400, 0.25)
    return _groups(frame.assign(till=rng.integers(50, size=len(frame))))


def eight_unrelated_columns(rng):
    frame = events(rng, 40_000, 2000, 400, 0.35)
    others = {f"x{j}": rng.integers(50, size=len(frame)) for j in range(8)}
    return _groups(frame.assign(**others))


def faint_but_ample(rng):
    return _groups(events(rng, 500_000, 5000, 1000, 0.1))


def baskets(rng):
    """No basket is large enough to be placed surely, but the items are."""
    basket = np.repeat(np.arange(20_000), 1 + rng.poisson(2.5, 20_000))
    keeps = rng.random(len(basket)) < 0.4
    kind = np.where(keeps, basket % 4, rng.integers(4, size=len(basket)))
    item = zipf(rng, 50, len(basket), 0.5) * 4 + kind
    return _groups(pd.DataFrame({"basket": basket, "item": item}).drop_duplicates())


def short_survey(rng):
    frame = answers(rng, 2000, 8, 2, 2, 0.8)[2]
    return frame, {}, dict(frame.items())


def seven_point_survey(rng):
    _, usual, frame = answers(rng, 1500, 5, 7, 3, 0.6)
    return frame, {}, _usual_or_other(frame, usual)


def three_seven_point_questions(rng):
    """Most combinations of answers occur."""
    _, usual, frame = answers(rng, 5000, 3, 7, 3, 0.35)
    return frame, {}, _usual_or_other(frame, usual)


def survey_with_a_blank_row(rng):
    _, usual, frame = answers(rng, 800, 12, 5, 3, 0.7)
    blank = frame.astype("Int64")
    blank.iloc[417] = pd.NA
    return blank, {}, _usual_or_other(frame, usual)


def survey_by_rows(rng):
    group, usual = rng.integers(3, size=1500), rng.integers(5, size=(3, 14))
    keeps = rng.random((1500, 14)) < 0.65
    wide = pd.DataFrame(
        np.where(keeps, usual[group], rng.integers(5, size=keeps.shape))
    )
    frame = wide.rename_axis("person").reset_index().melt("person").astype(int)
    return frame, {}, {"person": group[frame["person"]]}


def a_partner_for_each_value(rng):
    a, other = rng.integers(20, size=(2, 20_000))
    frame = pd.DataFrame({"a": a, "b": np.where(rng.random(len(a)) < 0.6, a, other)})
    return frame, {}, dict(frame.items())


def a_dozen_departments(rng):
    """Nearly every user has been to each, so the few gaps stand out."""
    user = zipf(rng, 600, 60_000, 0.8)
    kind = np.where(rng.random(len(user)) < 0.4, user, rng.integers(4, size=len(user)))
    department = kind % 4 + 4 * rng.integers(3, size=len(user))
    frame = pd.DataFrame({"user": user, "department": department})
    return frame, {}, dict((frame % 4).items())


def busy_users_and_departments(rng):
    """The busiest users have bought every item of their kind, and are no other kind."""
    frame = a_dozen_departments(rng)[0]
    item = events(rng, len(frame), 1, 80, 0.85)["item"]
    frame["item"] = (item + frame["user"] % 4) % 80
    return frame, {}, dict((frame % 4).items())


def _small(rng, recipe):
    frame, options = sweep.exported(rng, sweep.events(rng, recipe), recipe.blemishes)
    return frame, options, {"user": frame["user"] % recipe.n_groups}


def a_dozen_items_and_an_arm(rng):
    return _small(rng, Recipe(10_000, 300, 12, 4, 0.5, blemishes=["user attribute"]))


def items_and_their_names(rng):
    return _small(rng, Recipe(30_000, 40, 40, 4, 0.5, blemishes=["item name"]))


def a_dozen_items_and_typos(rng):
    return _small(rng, Recipe(3000, 40, 12, 4, 0.5, blemishes=["typos"]))


def agents_and_four_channels(rng):
    return _small(rng, Recipe(10_000, 1000, 4, 4, 0.7))


def two_columns_that_mostly_agree(rng):
    return _small(rng, Recipe(100_000, 8, 8, 8, 0.7))


def weighted_survey(rng):
    frame = answers(rng, 5000, 5, 3, 3, 0.7)[2]
    weighted = frame.assign(amount=rng.uniform(0.9, 1.1, len(frame)))
    return weighted, _options(weighted), dict(frame.items())


def things_with_two_numbers(rng):
    group = np.arange(1000) % 3
    centres = 6 * np.array([[0, 1], [1, 2], [2, 0]])
    frame = pd.DataFrame(rng.normal(centres[group]), columns=["x", "y"])
    options = {"columns": ["id", "x", "y"], "bins": {"x": 6, "y": 6}}
    return frame.assign(id=range(len(frame))), options, {"id": group}


def _with_ring(rng, recipe, n_users, n_items):
    """Add users who keep to a few items of their own in nine rows of ten."""
    n_rows = 25 * n_users
    user = recipe.n_users + rng.integers(n_users, size=n_rows)
    item = np.where(
        rng.random(n_rows) < 0.9,
        recipe.n_items + rng.integers(n_items, size=n_rows),
        rng.integers(recipe.n_items, size=n_rows),
    )
    ring = pd.DataFrame({"user": user, "item": item})
    frame = pd.concat([sweep.events(rng, recipe), ring], ignore_index=True)
    groups = frame["user"] % recipe.n_groups
    return frame, {}, {"user": groups.mask(frame["user"] >= recipe.n_users, -1)}


def ring_beside_groups(rng):
    return _with_ring(rng, Recipe(50_000, 2000, 400, 4, 0.6, 0.5), 20, 5)


def ring_in_noise(rng):
    return _with_ring(rng, Recipe(50_000, 2000, 400, tail=0.5), 10, 3)


def noise_whole_amounts_in_few_cells(rng):
    frame = priced(rng, events(rng, 5000, 6, 6, 0))
    return _nothing(frame.assign(amount=np.ceil(frame["amount"])))


def noise_steep_tails_and_a_weekday(rng):
    frame = priced(rng, events(rng, 100_000, 2000, 500, 0, 1.5))
    return _nothing(frame.assign(weekday=rng.integers(7, size=len(frame))))


def noise_long_tail_amounts(rng):
    return _nothing(priced(rng, events(rng, 200_000, 2000, 500, 0, 1)))


def noise_long_tail_repeats(rng):
    return _nothing(repeated(rng, events(rng, 100_000, 2000, 500, 0, 1)))


def noise_distinct_pairs(rng):
    return _nothing(events(rng, 100_000, 3000, 1000, 0, 1).drop_duplicates())


def noise_wild_amounts(rng):
    n = 30_000
    frame = pd.DataFrame({"user": rng.integers(500, size=n), "item": zipf(rng, 50, n)})
    return _nothing(frame.assign(amount=rng.pareto(0.8, n)))


def noise_wild_bursts(rng):
    n = 20_000
    sizes = np.minimum(5000, 1 + rng.pareto(1.1, n)).astype(int)
    user, item = (
        rng.integers(500, size=n).repeat(sizes),
        zipf(rng, 300, n).repeat(sizes),
    )
    page = rng.integers(10, size=len(user))
    return _nothing(pd.DataFrame({"user": user, "item": item, "page": page}))


def noise_replies(rng):
    """Random ties, each a thread of messages in both directions."""
    sizes = rng.geometric(0.2, 10_000)
    a, b = (zipf(rng, 1000, len(sizes), 0.8).repeat(sizes) for _ in range(2))
    back = rng.random(len(a)) < 0.5
    frame = pd.DataFrame({"from": np.where(back, a, b), "to": np.where(back, b, a)})
    return _nothing(frame[a != b], shared_modes=["from", "to"])


def noise_sessions(rng):
    """Sessions of some ten rows, at random times."""
    sizes = rng.geometric(0.1, 5000)
    days = pd.to_timedelta(rng.random(len(sizes)) * 90, unit="D").repeat(sizes)
    delays = pd.to_timedelta(rng.exponential(1200, len(days)), unit="s")
    user, item = (
        rng.integers(500, size=len(sizes)).repeat(sizes),
        zipf(rng, 300, len(days)),
    )
    time = pd.Timestamp("2024-01-01") + days + delays
    return _nothing(pd.DataFrame({"user": user, "item": item, "time": time}))


CASES = [
    long_tail,
    repeats,
    amounts,
    long_tail_amounts,
    long_tail_distinct_pairs,
    one_unrelated_column,
    eight_unrelated_columns,
    faint_but_ample,
    baskets,
    short_survey,
    seven_point_survey,
    three_seven_point_questions,
    survey_with_a_blank_row,
    survey_by_rows,
    a_partner_for_each_value,
    a_dozen_departments,
    busy_users_and_departments,
    a_dozen_items_and_an_arm,
    items_and_their_names,
    a_dozen_items_and_typos,
    agents_and_four_channels,
    two_columns_that_mostly_agree,
    weighted_survey,
    things_with_two_numbers,
    ring_beside_groups,
    ring_in_noise,
    noise_whole_amounts_in_few_cells,
    noise_steep_tails_and_a_weekday,
    noise_long_tail_amounts,
    noise_long_tail_repeats,
    noise_distinct_pairs,
    noise_wild_amounts,
    noise_wild_bursts,
    noise_replies,
]


def misses(case, seed):
    """Say what each judged column got, if its adjusted Rand index is under 0.8."""
    frame, options, truth = case(np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore"):
        model = TableBlockModel(**options, random_state=seed).fit(frame)
    found = dict(zip(model.n_clusters_, model.transform(frame).T, strict=True))
    return [
        f"{column}: {model.n_clusters_[column]} clusters, index {index:.2f}"
        for column in truth
        if (index := adjusted_rand_score(truth[column], found[column])) < 0.8
    ]
