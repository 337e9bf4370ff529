import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktbm import TableBlockModel, plot
from tests.plot.test_plots import texts


@pytest.fixture(scope="module")
def orders():
    rng = np.random.default_rng(0)
    guest = rng.integers(0, 30, 1500)
    taste = np.where(rng.random(1500) < 0.9, guest % 3, rng.integers(0, 3, 1500))
    drinks = np.array(["tea", "ale", "gin", "chai", "bock", None])
    drink = drinks[taste + 3 * rng.integers(0, 2, 1500)]
    return pd.DataFrame(
        {"guest": guest, "till": rng.integers(0, 4, 1500), "drink": drink}
    )


@pytest.fixture(scope="module")
def model(orders):
    counts = {"guest": 3, "till": 1, "drink": 3}
    return TableBlockModel(n_clusters=counts, random_state=0).fit(orders)


def crosstab(model, frame, ax):
    """Count the rows by the summary's names, in the order of the tick labels."""
    summary, clusters = model.summary(), model.transform(frame)
    named = []
    for column in ax.get_ylabel(), ax.get_xlabel():
        names = np.append(summary["name"][summary["column"] == column], "(new)")
        named.append(names[clusters[:, list(model.n_clusters_).index(column)]])
    table = pd.crosstab(*named)
    ticks = texts(ax.get_yticklabels()), texts(ax.get_xticklabels())
    assert tuple(map(len, ticks)) == table.shape
    return table.loc[ticks].to_numpy()


def block_sums(ax):
    """Sum the pixels between the drawn lines."""
    rows = [int(y[0]) for y in (own.get_ydata() for own in ax.lines) if y[0] == y[1]]
    columns = [int(x[0]) for x in (own.get_xdata() for own in ax.lines) if x[0] == x[1]]
    sums = np.add.reduceat(np.asarray(ax.images[0].get_array()), [0, *rows])
    return np.add.reduceat(sums, [0, *columns], axis=1)


@pytest.mark.parametrize("modes", [None, ("drink", "guest")])
def test_core_shows_lifts_under_the_names_of_the_summary(orders, model, modes):
    ax = plot.core(model, modes=modes)
    assert (ax.get_ylabel(), ax.get_xlabel()) == (modes or ("guest", "drink"))
    counts = crosstab(model, orders, ax)
    lifts = counts * counts.sum() / np.outer(counts.sum(axis=1), counts.sum(axis=0))
    image, smoothing = ax.images[0], model._clusters().lifts.smoothing
    assert_allclose(image.get_array(), lifts + smoothing * (1 - lifts))
    rare, usual, common = image.to_rgba(np.array([0.5, 1, 2]))[:, :3]
    assert rare[2] > rare[0]
    assert usual.min() > 0.95
    assert common[0] > common[2]


@pytest.mark.parametrize("library", ["pandas", "polars", "dask"])
def test_heatmap_draws_every_row_of_a_later_table(orders, model, library):
    later = orders[orders["guest"] != 4].reset_index(drop=True)
    later["guest"] = later["guest"].astype(float)
    later.loc[:4, "guest"] = [100, 101, 101, np.nan, np.nan]
    later.loc[3:8, "drink"] = "rum"
    frame = later[["drink", "till", "guest"]]
    if library == "polars":
        frame = pytest.importorskip("polars").from_pandas(frame)
    elif library == "dask":
        frame = pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=40)
    ax = plot.heatmap(frame, model, modes=("guest", "drink"))
    ax.figure.set_size_inches(9, 9)
    assert ax.images[0].get_array().shape == (29 + 3, 6 + 1)
    assert texts(ax.get_yticklabels())[-1] == "(new)"
    assert_allclose(block_sums(ax), crosstab(model, later, ax))


@pytest.mark.parametrize("symmetric", [False, True])
def test_shared_columns_have_one_order(symmetric):
    pairs = [(a, b) for a in range(12) for b in range(a + 1, 12) if a % 2 == b % 2]
    ties = pd.DataFrame([*pairs, (0, 1)], columns=["from", "to"])
    model = TableBlockModel(
        n_clusters=2, shared_modes=["from", "to"], symmetric=symmetric, random_state=0
    ).fit(ties)
    ax = plot.heatmap(ties, model)
    assert texts(ax.get_xticklabels()) == texts(ax.get_yticklabels())
    counts = crosstab(model, ties, ax)
    assert_allclose(block_sums(ax), counts + symmetric * counts.T)


def test_scatter_takes_a_table(orders, model):
    ax = plot.scatter3d(orders, model, modes=("drink", "guest", "till"))
    assert len(ax.collections[0].get_sizes()) == len(orders.drop_duplicates())
    assert ax.get_zlabel() == "till"


def test_core_of_a_thousand_clusters_says_what_it_leaves_out():
    ids = np.repeat(np.arange(1000), np.where(np.arange(1000) < 60, 5, 2))
    frame = pd.DataFrame({"id": ids, "kind": ids % 2})
    model = TableBlockModel(n_clusters={"id": None, "kind": 2}).fit(frame)
    ax = plot.core(model)
    ax.figure.canvas.draw()
    assert ax.get_ylabel() == "id (largest 60 of 1,000 clusters)"
    assert sorted(map(int, texts(ax.get_yticklabels()))) == list(range(60))


def test_bad_arguments(orders, model):
    for draw, message in [
        (lambda: plot.core(model, modes=("guest", "x")), "'x'.*'till'"),
        (lambda: plot.core(model, modes="guest"), "2 different columns"),
        (lambda: plot.core(model, modes=("guest", "guest")), "2 different columns"),
        (lambda: plot.core(model, names={}), "Leave out names"),
        (lambda: plot.core(TableBlockModel()), "not fitted"),
        (lambda: plot.heatmap(orders[:0], model), "no rows"),
        (lambda: plot.heatmap(orders[["guest", "till"]], model), "'drink'"),
    ]:
        with pytest.raises(ValueError, match=message):
            draw()
