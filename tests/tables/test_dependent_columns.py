"""What a table shows does not depend on its columns' order, or on their ties."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.metrics import adjusted_rand_score

from sktbm import TableBlockModel, TensorBlockModel
from sktbm._algorithms.block_model import search
from sktbm.io import from_frame
from tests.tables import planted


def fading(seed, sizes=(60, 60, 25, 8), n_rows=6000):
    """Values go by a hidden place on a line, so that many partitions are as good."""
    rng = np.random.default_rng(seed)
    places = rng.random(n_rows) + rng.normal(0, 0.15, (len(sizes), n_rows))
    codes = (places % 1 * np.array(sizes)[:, None]).astype(int)
    return pd.DataFrame(codes.T).add_prefix("c")


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize("case", planted.CASES)
def test_planted_groups_are_found_and_noise_has_none(case, seed):
    assert planted.misses(case, seed) == []


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "options", [{}, {"shared_modes": ["c0", "c1"]}, {"n_clusters": {"c2": 4}}]
)
def test_the_order_of_the_columns_changes_nothing(seed, options):
    frame = fading(seed)
    first, *others = (
        TableBlockModel(**options, random_state=0).fit(frame.iloc[:, order])
        for order in ([0, 1, 2, 3], [3, 2, 1, 0], [1, 3, 0, 2])
    )
    assert min(first.n_clusters_.values()) > 2
    for other in others:
        for column in frame:
            pd.testing.assert_frame_equal(first.members(column), other.members(column))


def test_a_table_and_its_tensor_agree_whatever_the_mode():
    frame = fading(0)
    X, _ = from_frame(frame, list(frame))
    rows = TableBlockModel(random_state=0).fit_transform(frame)
    first, *others = (
        TensorBlockModel(mode=mode, random_state=0).fit(X) for mode in range(4)
    )
    for mode, labels in enumerate(first.mode_labels_):
        assert adjusted_rand_score(labels[frame.iloc[:, mode]], rows[:, mode]) == 1
        for other in others:
            assert_array_equal(other.mode_labels_[mode], labels)


def test_one_count_is_capped_in_every_column():
    model = TableBlockModel(n_clusters=10, random_state=0).fit(fading(0).iloc[:, ::-1])
    assert model.n_clusters_ == {"c3": 8, "c2": 10, "c1": 10, "c0": 10}


def test_a_hundred_columns_keep_the_pairs_that_matter():
    rng = np.random.default_rng(0)
    hidden = rng.integers(2, size=(3000, 1))
    halves = np.where(
        rng.random((3000, 100)) < 0.6, hidden, rng.integers(2, size=(3000, 100))
    )
    halves[:, 70:] = rng.integers(2, size=(3000, 30))
    table = 2 * rng.integers(4, size=halves.shape) + halves
    model = TableBlockModel(random_state=0).fit(table[:2400])
    counts = list(model.n_clusters_.values())
    assert counts[:70] == [2] * 70
    assert counts[70:].count(1) >= 29
    assert model.score(table[2400:]) > 1
    assert len(model.summary()) == sum(counts)


@pytest.mark.parametrize("case", [planted.home_store, planted.parity])
def test_a_vast_joint_core_is_dropped_only_if_the_pairs_suffice(case, monkeypatch):
    monkeypatch.setattr(search, "_MOST_BLOCKS", 0)
    assert planted.misses(case, 0) == []
