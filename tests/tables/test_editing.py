"""`rename` and `merge` give new models, whose choices last."""

import pickle

import numpy as np
import pandas as pd
import pytest
import skops.io
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import fcluster, is_monotonic, is_valid_linkage

from sktbm import TableBlockModel, plot
from tests.tables.shop import fit, network
from tests.tables.test_findings import words
from tests.tables.test_report import ODD, Parsed


def families(seed, n_rows=30_000):
    """Six kinds, larger to smaller, of which k and k + 3 are alike."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(6, n_rows, p=np.arange(9, 3, -1) / 39)
    shelf = (kind + rng.choice([0, 3, 1], n_rows, p=[0.7, 0.25, 0.05])) % 6
    user, item = 6 * rng.integers(20, size=(2, n_rows)) + [kind, shelf]
    return pd.DataFrame({"user": user, "item": item})


@pytest.fixture(scope="module")
def six():
    return fit(families(0), None)


def names(model, column="user"):
    own = model.summary().query(f"column == '{column}'")
    return dict(zip(own.cluster, own.name, strict=True))


def kinds(model):
    """Give the cluster of the first user of each kind."""
    return model.transform(pd.DataFrame({"user": range(6), "item": 0}))[:, 0].tolist()


@pytest.mark.parametrize("name", ODD[:5])
def test_a_name_is_shown_everywhere_as_text(table, model, name):
    before = model.summary()
    named = model.rename("user", {0: name})
    assert model.summary().equals(before)
    assert names(named) == names(model) | {0: name}
    assert name in set(named.blocks().user)
    assert named.summary().goes_with.str.contains(name, regex=False).any()
    # A name comes before a trait that would head the cluster.
    report = named.report(table.assign(kind=table.user % 3), by=["kind"])
    page = Parsed(report)
    assert f"{name} is a cluster" in page.text
    assert f'"{name}" is a cluster' in words(report)
    assert not page.tags & {"script", "img"}
    if name.isascii() and len(name) < 30:
        ax = plot.core(named, ax=Figure().subplots())
        ax.figure.draw_without_rendering()
        shown = [own.get_text().replace(r"\$", "$") for own in ax.get_yticklabels()]
        assert name in shown


def test_names_last_until_their_clusters_are_joined(six):
    named = six.rename("user", {0: "a", 1: "b"}).rename("user", {5: "f", 1: None})
    expected = names(six) | {0: "a", 5: "f"}
    stored = skops.io.loads(skops.io.dumps(named), trusted=[TableBlockModel])
    for copy in pickle.loads(pickle.dumps(named)), stored, named.cut({"item": 2}):
        assert names(copy) == expected
    merged = names(named.merge("user", [[0, 1]]))
    assert (merged[0] != "a", merged[5]) == (True, "f")
    every = six.rename("user", dict(enumerate("abcdef")))
    cut = every.cut({"user": 5})
    for kind, number in enumerate(kinds(cut)):
        is_alone = kinds(cut).count(number) == 1
        assert (names(cut)[number] == "abcdef"[kind]) == is_alone
    later = names(named.set_params(warm_start=True).fit(families(1)))
    assert (later[0], later[5]) == ("a", "f")
    assert (
        "a" not in names(named.set_params(warm_start=False).fit(families(1))).values()
    )


def test_no_two_clusters_have_the_same_name(six):
    taken = names(six)[3]
    found = names(six.rename("user", {0: taken, 1: f"{taken} #3"}))
    assert found[0] == taken
    assert len(set(found.values())) == 6


def test_every_method_works_on_merged_clusters(six):
    table, merged = families(0), six.merge("user", [[4, 0], [2, 3]])
    numbers = np.array([0, 1, 2, 2, 0, 5])
    assert kinds(six) == list(range(6))
    assert kinds(merged) == numbers.tolist()
    assert merged.n_clusters_ == {"user": 4, "item": 6}
    assert_array_equal(merged.transform(table)[:, 1], six.transform(table)[:, 1])
    user, item = merged.transform(table).T
    counts = pd.crosstab(user, item, normalize=True)
    lifts = counts / np.outer(counts.sum(axis=1), counts.sum())
    expected = np.log(lifts.stack()[list(zip(user, item, strict=True))])
    assert_allclose(merged.score_samples(table), expected, atol=0.1)
    for members in merged.members("user"), merged.members("user", table):
        assert_array_equal(members.cluster, numbers[members.user % 6])
    assert set(merged.similar("user", 4).cluster) == {0}
    assert merged.compare(table).empty
    assert "120 values in 4 clusters" in words(merged.report(table))
    tree = merged.linkage_["user"]
    assert is_valid_linkage(tree)
    assert is_monotonic(tree)
    assert [len(set(fcluster(tree, k, "maxclust"))) for k in (1, 2, 3, 4)] == [
        1,
        2,
        3,
        4,
    ]
    assert merged.cut({"user": 2}).n_clusters_["user"] == 2
    assert six.merge("user", [range(6)]).linkage_["user"] is None


def test_the_tree_above_merged_clusters_still_joins_the_alike(six):
    found = kinds(six.merge("user", [[0, 1]]).cut({"user": 4}))
    assert found[2] == found[5]


@pytest.mark.parametrize("n_clusters", ["auto", "finest", 6, {"user": 6}])
def test_a_warm_start_keeps_merged_clusters_joined(n_clusters):
    model = fit(families(0), None, n_clusters=n_clusters, warm_start=True)
    model = model.merge("user", [[1, 5]]).rename("user", {1: "both"})
    for seed in 0, 1, 2:
        assert kinds(model.fit(families(seed))) == [0, 1, 2, 3, 4, 1]
        assert names(model)[1] == "both"


def test_shared_columns_are_merged_and_named_together():
    table = network()
    model = fit(table, None, shared_modes=list(table))
    model = model.merge("receiver", [[0, 2]]).rename("sender", {1: "x"})
    assert names(model, "sender") == names(model, "receiver")
    assert list(names(model, "receiver")) == [0, 1]


def test_cutting_one_column_renumbers_no_other(six):
    merged, table = six.merge("user", [[0, 3]]), families(0)
    cut = merged.cut({"item": 2})
    assert_array_equal(cut.transform(table)[:, 0], merged.transform(table)[:, 0])


@pytest.mark.parametrize(
    ("method", "argument", "message"),
    [
        ("rename", {7: "x"}, "7, which is no cluster of column 'user'"),
        ("rename", {"0": "x"}, "'0', which is no cluster"),
        ("rename", {0: "x", 2: "x"}, "Clusters 0 and 2 .* 'x'"),
        ("rename", {0: 5}, "5 for cluster 0"),
        ("rename", {0: " "}, "not blank"),
        ("rename", ["x"], "must be a dict"),
        ("merge", [0, 1], "list of lists"),
        ("merge", [[0, -1]], "-1, which is no cluster"),
        ("merge", [[0, 1], [1, 2]], "cluster 1 more than once"),
    ],
)
def test_bad_input_is_named(six, method, argument, message):
    with pytest.raises((TypeError, ValueError), match=message):
        getattr(six, method)("user", argument)
