"""Hard inputs with known answers."""

from contextlib import suppress
from pathlib import Path
from unittest import mock

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import sparse
from sklearn.metrics import adjusted_rand_score

from sktbm import TableBlockModel, TensorBlockModel
from sktbm._algorithms.block_model import search
from sktbm.datasets import make_tensor_block_model
from tests import noise
from tests.events import events
from tests.reference import DIAGONAL, NOISY, PARITY, planted
from tests.tables import planted as planted_tables

REAL_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def rng():
    return np.random.default_rng(0)


def same(labels):
    return np.equal.outer(labels, labels)


def fit(X, n_clusters="auto", shared_modes=None):
    return TensorBlockModel(n_clusters, shared_modes=shared_modes, random_state=0).fit(
        X
    )


def recovers(truth, X, *options, least=0.99):
    return adjusted_rand_score(truth, fit(X, *options).labels_) > least


def network(truth, means, n_clusters="auto", least=0.99):
    return recovers(truth, rng().poisson(means), n_clusters, (0, 1), least=least)


def sampled(shape, core, rho):
    X, labels = make_tensor_block_model(
        shape, core, rho, distribution="poisson", random_state=0
    )
    return labels[0], X


def two_faint_communities():
    truth = np.arange(2000) % 2
    return network(truth, (0.45 + 1.1 * same(truth)) / 500, 2, least=0.45)


def five_events_per_index():
    X, labels = events((2000,) * 3, (8,) * 3, 9000, purity=0.8)
    return recovers(labels[0], X, least=0.5)


def parity_within_communities():
    return recovers(*sampled((400,) * 3, np.kron(DIAGONAL + 0.1, PARITY), 0.004))


def noisy_parity_near_the_threshold():
    X, labels = planted(NOISY, 12)
    return recovers(labels[0], X, 2)


def two_hundred_clusters_in_a_matrix():
    X, labels = events((4000, 4000), (200, 200), 30_000, purity=0.9)
    return recovers(labels[0], X, least=0.58)


def many_ways_to_match_two_modes():
    # Ten clusters show those of the other modes. The rest have flat aggregates.
    cells = 10 * np.einsum("ij,ik->ijk", np.eye(10), np.eye(10))
    matchings = np.eye(10)[rng().permuted(np.tile(range(10), (250, 1)), axis=1)]
    return recovers(
        *sampled((2600, 100, 100), np.vstack([cells, matchings]), 0.03), least=0.95
    )


def ends_without_the_pairs(core, n):
    X, _ = planted(core, 8, n=n)
    with (
        mock.patch.object(search.Search, "run", side_effect=TimeoutError),
        suppress(TimeoutError),
    ):
        return fit(X, 2).n_clusters_ == (2, 2, 2)
    return False


def large_parity_ends_without_the_pairs():
    return ends_without_the_pairs(PARITY, 5000)


def a_large_diagonal_ends_without_the_pairs():
    return ends_without_the_pairs(DIAGONAL, 8000)


def many_clear_clusters_are_left_alone():
    X, _ = events((3000, 3000), (150, 150), 100_000, shared=True)
    with mock.patch.object(search, "move", wraps=search.move) as spy:
        count = fit(X, "auto", (0, 1)).n_clusters_[0]
    tried = (call.args[1].labels[0].max() for call in spy.call_args_list)
    return count == 150 and max(tried) < 180


def a_join_with_the_tags_of_items():
    truth = np.arange(150) % 3
    users, items = (
        rng().poisson(0.05 + 0.3 * (truth[:, None] == np.arange(300) % 3)).nonzero()
    )
    tags = rng().integers(30, size=(300, 3))[items].ravel()
    cells = [users.repeat(3), items.repeat(3), tags]
    return recovers(truth, sparse.COO(cells, np.ones(len(tags)), shape=(150, 300, 30)))


def one_network_in_eight_layers():
    ties = nx.to_numpy_array(nx.planted_partition_graph(3, 30, 0.4, 0.05, seed=0))
    return recovers(np.arange(90) // 30, np.dstack([ties] * 8), "auto", (0, 1))


def twenty_copies_of_a_layer():
    ties = nx.to_numpy_array(nx.planted_partition_graph(3, 20, 0.5, 0.05, seed=0))
    return recovers(np.arange(60) // 20, np.dstack([ties] * 20), "finest", (0, 1))


def a_faint_pair_beside_a_sparse_joint():
    draw, n = rng(), 20_000
    user, hour = draw.integers(400, size=n), draw.integers(24, size=n)
    item = np.where(
        draw.random(n) < 0.8,
        user % 40 + 40 * draw.integers(10, size=n),
        draw.integers(400, size=n),
    )
    kind = np.where(
        draw.random(n) < 0.15,
        hour // 12 * 5 + draw.integers(5, size=n),
        draw.integers(10, size=n),
    )
    X = sparse.COO([hour, kind, user, item], 1, (24, 10, 400, 400))
    return recovers(np.arange(24) // 12, X)


def a_random_undirected_graph():
    ties = nx.to_numpy_array(nx.gnp_random_graph(200, 0.03, seed=0))
    return fit(ties, "auto", (0, 1)).n_clusters_[0] == 1


def an_invoice_number():
    return not planted_tables.misses(planted_tables.invoice, 0)


def two_blocks_in_a_large_sparse_matrix():
    X, _ = make_tensor_block_model(
        (20_000, 50_000),
        0.1 + np.eye(2),
        1 / 600,
        distribution="poisson",
        random_state=0,
    )
    return fit(X).n_clusters_ == (2, 2)


def commits_of_many_files():
    if not (path := REAL_DATA.with_name("tables") / "commits.parquet").exists():
        pytest.skip(f"{path} is absent.")
    model = TableBlockModel(random_state=0).fit(pd.read_parquet(path))
    return model.n_clusters_["file"] > 1


def roll_calls_of_which_some_are_unanimous():
    if not (path := REAL_DATA.with_name("tables") / "senate.parquet").exists():
        pytest.skip(f"{path} is absent.")
    votes = pd.read_parquet(path).sample(frac=1, random_state=0)
    model = TableBlockModel(random_state=0).fit(votes[len(votes) // 5 :])
    return model.score(votes[: len(votes) // 5]) > 0.05


def four_sections_that_cross_with_age():
    if not (path := REAL_DATA / "kinships.npz").exists():
        pytest.skip(f"{path} is absent.")
    truth = path.with_suffix(".labels").read_text().split()
    return recovers(truth, sparse.load_npz(path), [4, 4, "auto"], (0, 1), least=0.85)


def baskets_of_random_items():
    return fit(noise.baskets(rng())[0]).n_clusters_ == (1, 1, 1)


def hubs_without_loops_are_no_clusters():
    tensors = (
        noise.hubs_without_loops(np.random.default_rng(seed)) for seed in range(4)
    )
    return all(fit(X, "auto", shared).n_clusters_[0] == 1 for X, shared in tensors)


def ring_of_cliques():
    ties = nx.to_numpy_array(nx.ring_of_cliques(60, 6), range(360))
    return recovers(np.arange(360) // 6, ties, "auto", (0, 1))


def twenty_within_two():
    truth = np.arange(600) // 30
    return network(truth, 0.02 + 0.6 * same(truth // 10) + 0.9 * same(truth))


def communities_of_all_sizes():
    truth = np.repeat(np.arange(24), np.geomspace(10, 200, 24).astype(int))
    return network(
        truth, 0.003 + 12 * same(truth) / np.bincount(truth)[truth], least=0.97
    )


def continuum():
    places = np.linspace(0, 1, 200)
    return rng().poisson(20 * np.exp(-10 * np.abs(places[:, None] - places)))


def a_continuum_gets_few_clusters():
    return fit(continuum()).n_clusters_[0] <= 10


def heavy_tailed_weights():
    truth = np.arange(90) // 30
    ties = rng().random((90, 90)) < 0.05 + 0.3 * same(truth)
    weights = np.ceil(np.random.default_rng(1).pareto(0.7, ties.shape))
    return recovers(truth, ties * weights, 3, (0, 1), least=0.9)


def a_small_table_of_large_counts():
    truth = np.arange(30) % 3
    return all(
        recovers(
            truth, np.random.default_rng(seed).poisson(5.5 + 150 * np.eye(3)[truth])
        )
        for seed in range(8)
    )


def one_cause_behind_a_dozen_modes():
    for seed in range(4):
        draw = np.random.default_rng(seed)
        halves = draw.integers(2, size=4000) ^ (draw.random((12, 4000)) < 0.1)
        X = sparse.COO(2 * halves + draw.integers(2, size=halves.shape), 1, (4,) * 12)
        if fit(X).n_clusters_ != (2,) * 12:
            return False
    return True


def test_a_table_that_is_by_chance_very_even_has_no_clusters():
    assert fit([[27, 26, 23], [26, 24, 21], [20, 18, 15]]).n_clusters_ == (1, 1)


def test_a_dozen_layers_that_all_differ_but_sum_to_a_flat_matrix():
    latin_square = np.indices((12,) * 3).sum(axis=0) % 12 == 0
    assert recovers(*sampled((240, 240, 12), 1.0 * latin_square, 1))


@pytest.mark.parametrize(
    "is_right",
    [
        parity_within_communities,
        a_faint_pair_beside_a_sparse_joint,
        heavy_tailed_weights,
        baskets_of_random_items,
        hubs_without_loops_are_no_clusters,
        a_random_undirected_graph,
        an_invoice_number,
        noisy_parity_near_the_threshold,
        five_events_per_index,
        a_small_table_of_large_counts,
        large_parity_ends_without_the_pairs,
        a_large_diagonal_ends_without_the_pairs,
        two_hundred_clusters_in_a_matrix,
        many_ways_to_match_two_modes,
        many_clear_clusters_are_left_alone,
        two_blocks_in_a_large_sparse_matrix,
        commits_of_many_files,
        roll_calls_of_which_some_are_unanimous,
        twenty_copies_of_a_layer,
        four_sections_that_cross_with_age,
        twenty_within_two,
        communities_of_all_sizes,
        a_continuum_gets_few_clusters,
        two_faint_communities,
        a_join_with_the_tags_of_items,
        one_network_in_eight_layers,
        ring_of_cliques,
        one_cause_behind_a_dozen_modes,
    ],
)
def test_a_hard_input(is_right):
    assert is_right()
