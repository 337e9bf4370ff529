"""Tables with planted groups, whose columns depend on each other as in real exports.

A case takes a seed, and gives a frame, the model's options, and the true group of each
row in the judged columns. Where those are all 0, the column must get one cluster.
"""

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from sktbm import TableBlockModel


def purchases(rng, n=30_000, users=600, items=200, k=4, purity=0.6):
    """User u favours the items i with i % k == u % k. Activity is heavy-tailed."""
    activity = np.minimum(1 + rng.pareto(1.5, users), 30)
    user = rng.choice(users, n, p=activity / activity.sum())
    group = np.where(rng.random(n) < purity, user % k, rng.integers(k, size=n))
    return user, rng.integers(items // k, size=n) * k + group


def judged(frame, k=4):
    return {"user": frame["user"] % k, "item": frame["item"] % k}


def home_store(seed):
    """Users keep to one store, which must not hide that items go by the hour."""
    rng = np.random.default_rng(seed)
    n = 40_000
    user, item = rng.integers(300, size=n), rng.integers(200, size=n)
    home = rng.integers(20, size=300) * 3 + np.arange(300) % 3
    store = np.where(
        rng.random(n) < 0.85, home[user], rng.integers(20, size=n) * 3 + user % 3
    )
    hour = np.where(
        rng.random(n) < 0.3,
        item % 4 * 6 + rng.integers(6, size=n),
        rng.integers(24, size=n),
    )
    return (
        pd.DataFrame({"user": user, "store": store, "item": item, "hour": hour}),
        {},
        {"item": item % 4, "hour": hour // 6},
    )


def twin(seed):
    """An item's code and its description."""
    user, item = purchases(np.random.default_rng(seed))
    frame = pd.DataFrame(
        {"user": user, "item": item, "description": [f"thing {i}" for i in item]}
    )
    return frame, {}, judged(frame) | {"description": item % 4}


def attribute(seed):
    """A joined column that the item determines, and that says nothing of users."""
    rng = np.random.default_rng(seed)
    user, item = purchases(rng)
    frame = pd.DataFrame(
        {"supplier": rng.integers(25, size=200)[item], "user": user, "item": item}
    )
    return frame, {}, judged(frame)


def invoice(seed):
    """An invoice number, which determines the user and the day."""
    rng = np.random.default_rng(seed)
    number = np.repeat(np.arange(8000), rng.integers(1, 7, 8000))
    user, n = rng.integers(600, size=8000)[number], len(number)
    item = rng.integers(50, size=n) * 4 + np.where(
        rng.random(n) < 0.6, user % 4, rng.integers(4, size=n)
    )
    frame = pd.DataFrame(
        {
            "invoice": number,
            "item": item,
            "day": rng.integers(30, size=8000)[number],
            "user": user,
        }
    )
    return frame, {}, judged(frame) | {"day": 0 * user}


def amounts(seed):
    """Amounts that have nothing to do with the groups, at about two rows per cell."""
    rng = np.random.default_rng(seed)
    user, item = purchases(rng, 10_000, 120, 40)
    frame = pd.DataFrame(
        {"user": user, "item": item, "amount": rng.lognormal(3, 1, len(user))}
    )
    return frame, {"values": "amount"}, judged(frame)


def wide(seed):
    """Twenty columns: twelve follow one hidden class, and eight are noise."""
    rng = np.random.default_rng(seed)
    n = 20_000
    hidden = rng.integers(3, size=n)
    columns = {
        f"c{j}": rng.integers(10, size=n) * 3
        + np.where(rng.random(n) < 0.6 * (j < 12), hidden, rng.integers(3, size=n))
        for j in range(20)
    }
    return (
        pd.DataFrame(columns),
        {},
        {c: v % 3 * (j < 12) for j, (c, v) in enumerate(columns.items())},
    )


def parity(seed):
    """Three columns that depend on each other only together, and two of noise."""
    rng = np.random.default_rng(seed)
    a, b, c, d, e = rng.integers(40, size=(5, 20_000))
    c = np.where(rng.random(len(c)) < 0.8, c // 2 * 2 + (a + b) % 2, c)
    return (
        pd.DataFrame({"d": d % 7, "a": a, "b": b, "c": c, "e": e % 5}),
        {},
        {"a": a % 2, "b": b % 2, "c": c % 2, "d": 0 * d, "e": 0 * e},
    )


def noise(seed):
    """Eight independent columns of skewed frequencies."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            f"c{size}": rng.choice(size, 20_000, p=rng.dirichlet(np.ones(size)))
            for size in (2, 5, 12, 24, 60, 150, 400, 1500)
        }
    )
    return frame, {}, {c: 0 * frame[c] for c in frame}


def noise_with_amounts(seed):
    rng = np.random.default_rng(seed)
    n = 10_000
    frame = pd.DataFrame(
        {
            "user": rng.integers(120, size=n),
            "item": rng.integers(40, size=n),
            "amount": rng.gamma(1, 800, n),
        }
    )
    return frame, {"values": "amount"}, judged(frame, 1)


def noise_with_a_join(seed):
    """Random purchases, repeated once for each of the item's random tags."""
    rng = np.random.default_rng(seed)
    user, item = purchases(rng, 8_000, purity=0)
    tags = pd.DataFrame(
        {"item": np.repeat(np.arange(200), 4), "tag": rng.integers(50, size=800)}
    )
    frame = pd.DataFrame({"user": user, "item": item}).merge(tags)
    return frame, {}, judged(frame, 1) | {"tag": 0 * frame["tag"]}


CASES = [
    home_store,
    twin,
    attribute,
    invoice,
    amounts,
    wide,
    parity,
    noise,
    noise_with_amounts,
    noise_with_a_join,
]


def misses(case, seed):
    """Fit a case with its columns shuffled, and list those that came out wrong."""
    frame, options, truth = case(seed)
    frame = frame[list(np.random.default_rng(seed).permutation(list(frame)))]
    model = TableBlockModel(**options, random_state=seed)
    rows = model.fit_transform(frame)
    found = dict(zip(model.n_clusters_, rows.T, strict=True))
    return [c for c in truth if adjusted_rand_score(truth[c], found[c]) < 0.9]
