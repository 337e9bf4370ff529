"""`members(column, frame)` places values by their rows, as the fit did."""

import numpy as np
import pandas as pd
import pytest
import sparse
from numpy.testing import assert_allclose, assert_array_equal

from sktbm import TableBlockModel, TensorBlockModel
from tests.tables import planted

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def share_kept(model, column, frame, renamed=lambda values: values):
    fitted, placed = model.members(column), model.members(column, frame)
    fitted[column] = renamed(fitted[column])
    both = fitted.merge(placed, on=column, validate="1:1")
    assert len(both) == len(fitted)
    return np.average(both.cluster_x == both.cluster_y, weights=both.weight_x)


def sessions(seed):
    """Bursty, weighted rows, whose users are too thin to be placed surely."""
    rng = np.random.default_rng(seed)
    user, item = planted.purchases(rng, 6000, purity=0.5)
    table = pd.DataFrame({"user": user, "item": item, "day": (user + item) % 7})
    table = table.loc[table.index.repeat(rng.geometric(0.3, len(table)))]
    return table.assign(amount=rng.lognormal(3, 1, len(table))), {"values": "amount"}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "case", [sessions, planted.twin, planted.invoice, planted.parity, planted.wide]
)
def test_training_rows_keep_their_clusters_under_new_names(case, seed):
    table, options, *_ = case(seed)
    model = TableBlockModel(**options, random_state=seed).fit(table)
    for column in [c for c in model.n_clusters_ if table[c].dtype.kind == "i"][:4]:
        renamed = table.assign(**{column: -1 - table[column]})
        assert share_kept(model, column, renamed, lambda values: -1 - values) > 0.98


@pytest.mark.parametrize("symmetric", [False, True])
def test_shared_columns_are_placed_by_both_ends(symmetric):
    rng = np.random.default_rng(0)
    ends = np.sort(planted.purchases(rng, 2500, 200, 200), axis=0)
    table = pd.DataFrame(
        {"a": ends[0], "b": ends[1], "day": rng.integers(5, size=2500)}
    )
    model = TableBlockModel(
        shared_modes=["a", "b"], symmetric=symmetric, random_state=0
    )
    assert model.fit(table).n_clusters_["a"] > 1
    assert share_kept(model, "a", table) > 0.98


@pytest.mark.parametrize("n_clusters", ["auto", 4])
def test_a_table_and_its_tensor_place_alike(n_clusters):
    table, options = sessions(0)
    columns = ["user", "item", "day"]
    table[columns] = table[columns].rank(method="dense").astype(int) - 1

    def as_tensor(rows):
        shape = tuple(table[columns].max() + 1)
        return sparse.COO(rows[columns].T.to_numpy(), rows.amount.to_numpy(), shape)

    later = table.iloc[::2].assign(amount=lambda rows: 1.5 * rows.amount)
    model = TableBlockModel(**options, n_clusters=n_clusters, random_state=0).fit(table)
    twin = TensorBlockModel(n_clusters, random_state=0).fit(as_tensor(table))
    placed = model.members("user", later).sort_values("user")
    memberships = twin.predict_memberships(as_tensor(later))[placed.user]
    assert_allclose(placed.probability, memberships.max(axis=1), atol=1e-6)
    numbers = np.empty(twin.n_clusters_[0], int)
    numbers[twin.labels_] = model.members("user").sort_values("user").cluster
    assert_array_equal(placed.cluster, numbers[memberships.argmax(axis=1)])
