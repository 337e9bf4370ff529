"""Pairs of samples drawn at random, with one planted change or none.

Rows come in visits, each of one user who pays in one way. Seeds under 1,000 are for
tuning `compare`, and the others for reporting on it.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import chi2_contingency

from sktbm import TableBlockModel

KINDS = "new", "gone", "value", "share", "lift", "moved"


class Process(NamedTuple):
    """User u favours the items of its kind, u % n_kinds. Activity is rank ** -tail."""

    n_users: int
    n_items: int
    n_kinds: int
    purity: float
    tail: float
    visit: float
    is_geometric: bool

    def sample(self, rng, n_visits):
        """Draw the rows of some visits."""
        lengths = np.full(n_visits, round(self.visit))
        if self.is_geometric:
            lengths = rng.geometric(1 / self.visit, n_visits)
        visit = np.arange(n_visits).repeat(lengths)
        user = self.choose(rng, np.arange(self.n_users), n_visits)[visit]
        pay = rng.choice(3, n_visits, p=[0.6, 0.3, 0.1])[visit]
        item = self.items(rng, user % self.n_kinds)
        return pd.DataFrame({"visit": visit, "user": user, "item": item, "pay": pay})

    def items(self, rng, kinds):
        """Draw an item for each row, given its user's kind."""
        item = self.choose(rng, np.arange(self.n_items), len(kinds))
        is_loyal = rng.random(len(kinds)) < self.purity
        for kind in range(self.n_kinds):
            rows = is_loyal & (kinds == kind)
            liked = np.arange(kind, self.n_items, self.n_kinds)
            item[rows] = self.choose(rng, liked, rows.sum())
        return item

    def choose(self, rng, values, size):
        chances = (1.0 + values) ** -self.tail
        return rng.choice(values, size, p=chances / chances.sum())


def between(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def draw(rng):
    """Give a process, and an earlier and a later sample of it."""
    process = Process(
        int(between(rng, 30, 3000)),
        int(between(rng, 20, 1000)),
        int(rng.integers(2, 7)),
        rng.uniform(0.5, 0.9),
        rng.choice([0, 0.5, 1]),
        rng.choice([1, between(rng, 1, 25)], p=[0.2, 0.8]),
        rng.random() < 0.7,
    )
    n_visits = max(between(rng, 5000, 60_000) / process.visit, 1000)
    n_later = max(n_visits * between(rng, 0.05, 3), 100)
    return process, *(process.sample(rng, int(n)) for n in (n_visits, n_later))


def plant(rng, kind, process, later, model):
    """Change the `later` rows; give the column, what is a hit, and among which rows."""
    later, n_kinds = later.copy(), process.n_kinds
    visits = rng.random(later["visit"].max() + 1)[later["visit"]]
    is_changed = visits < between(rng, 0.01, 0.8)
    column = rng.choice(["user", "item", "pay"])
    value, user = (rng.choice(later[name]) for name in (column, "user"))
    source, target = user % n_kinds, (user + 1) % n_kinds
    everywhere = "visit >= 0"
    if kind == "new":
        later.loc[is_changed, column] = -1
        return later, column, f"{column} == -1", everywhere
    if kind == "gone":
        return later[later[column] != value], column, f"{column} == {value}", everywhere
    if kind == "value":
        is_alike = (column == "pay") | (later[column] % n_kinds == value % n_kinds)
        later.loc[is_changed & is_alike, column] = value
        return later, column, f"{column} == {value}", everywhere
    if kind == "share":
        members = model.members("user")
        is_in = members["cluster"] == rng.choice(members["cluster"])
        hit = f"user in {members['user'][is_in].tolist()}"
        return later[~(is_changed & later.eval(hit))], "user", hit, everywhere
    among = f"user % {n_kinds} == {source}" if kind == "lift" else f"user == {user}"
    rows = later.eval(among) & (is_changed | (kind == "moved"))
    later.loc[rows, "item"] = process.items(rng, np.full(rows.sum(), target))
    return later, "user", f"item % {n_kinds} == {target}", among


def is_large(earlier, later, hit, among):
    """Tell whether the visits' chi-square has p < 1e-6, and Cohen's h is 0.1."""
    table = []
    for frame in earlier, later:
        hits = frame.query(among).drop_duplicates("visit").eval(hit)
        table.append([hits.sum(), (~hits).sum()])
    if not (np.sum(table, axis=0).all() and np.sum(table, axis=1).all()):
        return False
    angles = 2 * np.arcsin(np.sqrt([hits / (hits + rest) for hits, rest in table]))
    return abs(angles[1] - angles[0]) >= 0.1 and chi2_contingency(table).pvalue < 1e-6


def lists(changes, kind, column, hit):
    """Tell whether the first five rows have the planted change."""
    first = changes.head(5).query("column == @column")
    is_named = first["value"].str.split(",").str[0] == hit.split()[-1]
    # A value that is a whole cluster is told as that cluster's share.
    return bool(((first["change"] == kind) | (is_named & (kind == "value"))).any())


def trial(seed):
    """Give the changes in an unchanged sample, and whether each planted kind is listed.

    A kind is left out if none of fifty tries was large enough.
    """
    rng = np.random.default_rng(seed)
    process, earlier, later = draw(rng)
    with warnings.catch_warnings(action="ignore"):
        model = TableBlockModel(["user", "item", "pay"], random_state=seed).fit(earlier)
    is_listed = {}
    for kind in KINDS:
        for _ in range(50):
            changed, column, *question = plant(rng, kind, process, later, model)
            if is_large(earlier, changed, *question):
                is_listed[kind] = lists(
                    model.compare(changed), kind, column, question[0]
                )
                break
    return model.compare(later), is_listed
