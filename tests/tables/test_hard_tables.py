"""Long tails, baskets, surveys and things: right answers, and honest doubt."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.cluster.hierarchy import fcluster
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans
from sklearn.datasets import load_wine
from sklearn.metrics import adjusted_mutual_info_score

from sktbm import TableBlockModel
from sktbm.metrics import stability
from tests.tables import hard
from tests.tables.test_placing import share_kept


def fitted(case, **options):
    frame, needed, _ = case(np.random.default_rng(0))
    return frame, TableBlockModel(**needed, **options, random_state=0).fit(frame)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("case", hard.CASES)
def test_the_default_call_is_right(case, seed):
    assert hard.misses(case, seed) == []


def test_sessions_get_a_warning_that_names_the_time():
    with pytest.warns(UserWarning, match="Column 'time'.*sessions"):
        fitted(hard.noise_sessions)


@pytest.mark.parametrize("case", [hard.baskets, hard.amounts, hard.long_tail])
def test_probabilities_are_near_the_accuracy_and_rows_are_placed_again(case):
    frame, model = fitted(case)
    for column in model.n_clusters_:
        members = model.members(column)
        counts = pd.crosstab(members[column] % 4, members.cluster).to_numpy()
        accuracy = counts[linear_sum_assignment(-counts)].sum() / counts.sum()
        assert members.probability.mean() == pytest.approx(accuracy, abs=0.06)
        renamed = frame.assign(**{column: -1 - frame[column]})
        assert share_kept(model, column, renamed, lambda values: -1 - values) > 0.99


@pytest.mark.parametrize("case", [hard.long_tail, hard.long_tail_amounts])
def test_a_right_clustering_of_a_long_tail_is_stable(case):
    frame, model = fitted(case)
    found = stability(model, frame, column="item", n_resamples=2, random_state=0)
    assert found.stability.mean() > 0.9


def abundances(rng):
    """A row per site and species, with wild weights and the species' genus."""
    site, species = np.indices((60, 300)).reshape(2, -1)
    chances = (1 + species) ** -0.4 * (1 + 1.5 * (site % 4 == species % 4))
    amount = np.ceil(rng.lognormal(1, 2.2, len(site)) * (300 / (1 + species)) ** 0.5)
    frame = pd.DataFrame({"site": site, "species": species, "genus": species // 4})
    return frame.assign(n=amount)[rng.random(len(site)) < chances], {"values": "n"}, {}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", [hard.baskets, hard.amounts, abundances])
def test_held_out_rows_score_no_worse_than_independence(case, seed):
    rng = np.random.default_rng(seed)
    frame, options, _ = case(rng)
    is_held = rng.random(len(frame)) < 0.2
    model = TableBlockModel(**options, random_state=seed).fit(frame[~is_held])
    assert model.score(frame[is_held]) >= 0


def test_a_row_per_thing_is_clustered_as_well_as_by_k_means():
    wine, kinds = load_wine(return_X_y=True, as_frame=True)
    wine = wine.apply(pd.qcut, q=5, labels=False)
    theirs = KMeans(3, n_init=5, random_state=0).fit_predict(
        pd.get_dummies(wine.astype(str))
    )
    wine["id"] = range(len(wine))
    ours = TableBlockModel(list(wine), random_state=0).fit_transform(wine)[:, -1]
    agreements = [adjusted_mutual_info_score(kinds, found) for found in (ours, theirs)]
    assert agreements[0] > agreements[1] - 0.05


def test_the_tree_gives_every_count_even_among_equal_clusters():
    pairs = np.argwhere(np.kron(np.eye(12), np.ones((6, 6))))
    linkage = TableBlockModel(random_state=0).fit(pairs).linkage_[0]
    assert (np.diff(linkage[:, 2]) > 0).all()
    counts = [fcluster(linkage, count, "maxclust").max() for count in range(1, 13)]
    assert_allclose(counts, range(1, 13))
