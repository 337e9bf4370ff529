"""Tables drawn at random over sizes, strengths and blemishes, with groups or none.

A rule can be fitted to a list of cases, but hardly to a distribution. Seeds under 1,000
are for tuning the fit, and the others for reporting on it.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from sktbm import TableBlockModel

WEIGHTS = "amounts", "whole amounts", "survey weights"
BLEMISHES = (
    "repeats",
    *WEIGHTS,
    "user attribute",
    "item name",
    "unrelated column",
    "typos",
)


class Recipe(NamedTuple):
    """How a table is drawn. Activity falls as ``rank ** -tail``."""

    n_rows: int
    n_users: int
    n_items: int
    n_groups: int = 1
    purity: float = 0
    tail: float = 0
    blemishes: tuple = ()

    @property
    def traits(self):
        """The kinds of table that this one counts among."""
        holds = {
            "under 16 values": min(self.n_users, self.n_items) < 16,
            "long tail": self.tail == 1,
            "no blemish": not self.blemishes,
        }
        return [*filter(holds.get, holds), *self.blemishes]


def events(rng, recipe):
    """Draw independent rows; a user favours the items of its number, modulo groups."""
    n_rows, n_users, n_items, n_groups, purity, tail, _ = recipe

    def choose(values, size):
        chances = (1.0 + values) ** -tail
        return rng.choice(values, size, p=chances / chances.sum())

    user, item = (choose(np.arange(size), n_rows) for size in (n_users, n_items))
    is_loyal = rng.random(n_rows) < purity
    for group in range(n_groups):
        rows = is_loyal & (user % n_groups == group)
        item[rows] = choose(np.arange(group, n_items, n_groups), rows.sum())
    return pd.DataFrame({"user": user, "item": item})


def exported(rng, frame, blemishes):
    """Blemish the rows in ways that bear on no group; give the model's options too."""
    frame = frame.copy()
    if "typos" in blemishes:
        is_typo = rng.random(len(frame)) < 0.02
        typos = 10_000 + rng.integers(100, size=len(frame))
        frame["item"] = frame["item"].mask(is_typo, typos)
    if "unrelated column" in blemishes:
        frame["till"] = rng.integers(rng.choice([2, 7, 50]), size=len(frame))
    if "user attribute" in blemishes:
        arms = rng.integers(rng.choice([2, 5]), size=frame["user"].max() + 1)
        frame["arm"] = arms[frame["user"]]
    if "item name" in blemishes:
        frame["name"] = "thing " + frame["item"].astype(str)
    if "repeats" in blemishes:
        rows = frame.index.repeat(rng.geometric(1 / 3, len(frame)))
        frame = frame.loc[rows].reset_index(drop=True)
    amounts = rng.lognormal(3, 1, len(frame))
    weights = amounts, np.ceil(amounts), rng.uniform(0.5, 1.5, len(frame))
    for name, weight in zip(WEIGHTS, weights, strict=True):
        if name in blemishes:
            return frame.assign(weight=weight), {"values": "weight"}
    return frame, {}


def is_recoverable(frame, n_groups):
    """Tell whether correspondence analysis and k-means find the users' groups."""
    _, users = np.unique(frame["user"], return_inverse=True)
    _, items = np.unique(frame["item"], return_inverse=True)
    table = np.zeros((users.max() + 1, items.max() + 1))
    np.add.at(table, (users, items), 1)
    if min(table.shape) < n_groups:
        return False
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    scaled = table / np.sqrt(np.outer(rows, columns))
    left, values, _ = np.linalg.svd(scaled, full_matrices=False)
    points = (left * values)[:, 1:n_groups] / np.sqrt(rows)[:, None]
    k_means = KMeans(n_groups, n_init=4, random_state=0)
    found = k_means.fit_predict(points, sample_weight=rows)
    return adjusted_rand_score(frame["user"] % n_groups, found[users]) >= 0.97


def draw(seed, is_planted):
    """Give a table, the model's options and the recipe. Planted groups are plain."""
    rng = np.random.default_rng([seed, is_planted])

    def between(low, high):
        return int(np.exp(rng.uniform(np.log(low), np.log(high + 1))))

    while True:
        n_users, n_items = between(6, 2000), between(3, 500)
        n_rows = between(1000, 60_000)
        n_groups = min(between(2, 10), n_users, n_items) if is_planted else 1
        purity, tail = rng.uniform(0.25, 0.99) * is_planted, rng.choice([0, 0.5, 1])
        recipe = Recipe(n_rows, n_users, n_items, n_groups, purity, tail)
        frame = events(rng, recipe)
        if not is_planted or is_recoverable(frame, n_groups):
            break
    chosen = rng.choice(BLEMISHES, rng.choice([0, 1, 1, 2]), replace=False).tolist()
    if set(chosen) <= set(WEIGHTS):
        chosen = chosen[:1]
    return *exported(rng, frame, chosen), recipe._replace(blemishes=tuple(chosen))


def agreement(frame, options, recipe, seed):
    """Give the adjusted Rand index of the rows' users under the default call."""
    with warnings.catch_warnings(action="ignore"):
        found = TableBlockModel(**options, random_state=seed).fit_transform(frame)
    return adjusted_rand_score(frame["user"] % recipe.n_groups, found[:, 0])


def trial(seed, is_planted):
    """Give a draw's recipe, and whether the default call is wrong on it."""
    frame, options, recipe = draw(seed, is_planted)
    return recipe, agreement(frame, options, recipe, seed) < 0.8
