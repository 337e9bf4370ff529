"""Hard inputs with known answers, each over several seeds."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import sparse
from numpy.random import default_rng
from sklearn.metrics import adjusted_rand_score

from sktbm import TableBlockModel, TensorBlockModel
from sktbm.datasets import make_tensor_block_model
from tests import noise
from tests.events import events
from tests.reference import DIAGONAL, PARITY, planted

SHARED = Path(__file__).resolve().parents[3] / "shared"
SEEDS = range(3)
NETWORK = {"shared_modes": (0, 1)}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def shared_file(name):
    if not (path := SHARED / name).exists():
        pytest.skip(f"{path} is absent.")
    return path


def fit(X, seed, **options):
    return TensorBlockModel(**options, random_state=seed).fit(X)


def same(labels):
    return np.equal.outer(labels, labels)


def sampled(shape, core, rho, seed):
    X, labels = make_tensor_block_model(
        shape, core, rho, distribution="poisson", random_state=seed
    )
    return X, labels[0], {}


# A case gives a tensor, the true clusters of mode 0, and the model's options.


def two_faint_communities(seed):
    truth = np.arange(2000) % 2
    X = default_rng(seed).poisson((0.45 + 1.1 * same(truth)) / 500)
    return X, truth, NETWORK | {"n_clusters": 2}


def five_events_per_index(seed):
    X, labels = events((2000,) * 3, (8,) * 3, 9000, purity=0.8, seed=seed)
    return X, labels[0], {}


def parity_within_communities(seed):
    return sampled((400,) * 3, np.kron(DIAGONAL + 0.1, PARITY), 0.004, seed)


def two_hundred_clusters_in_a_matrix(seed):
    X, labels = events((4000, 4000), (200, 200), 30_000, purity=0.9, seed=seed)
    return X, labels[0], {}


def many_ways_to_match_two_modes(seed):
    # Ten clusters show those of the other modes. The rest have flat aggregates.
    cells = 10 * np.einsum("ij,ik->ijk", np.eye(10), np.eye(10))
    orders = default_rng(seed).permuted(np.tile(range(10), (250, 1)), axis=1)
    return sampled((2600, 100, 100), np.vstack([cells, np.eye(10)[orders]]), 0.03, seed)


def many_clear_communities(seed):
    X, labels = events((3000, 3000), (150, 150), 100_000, shared=True, seed=seed)
    return X, labels[0], NETWORK


def a_join_with_the_tags_of_items(seed):
    rng, truth = default_rng(seed), np.arange(150) % 3
    means = 0.05 + 0.3 * (truth[:, None] == np.arange(300) % 3)
    users, items = rng.poisson(means).nonzero()
    tags = rng.integers(30, size=(300, 3))[items].ravel()
    cells = [users.repeat(3), items.repeat(3), tags]
    return sparse.COO(cells, np.ones(len(tags)), shape=(150, 300, 30)), truth, {}


def one_network_in_eight_layers(seed):
    ties = nx.to_numpy_array(nx.planted_partition_graph(3, 30, 0.4, 0.05, seed=seed))
    return np.dstack([ties] * 8), np.arange(90) // 30, NETWORK


def twenty_copies_of_a_layer(seed):
    ties = nx.to_numpy_array(nx.planted_partition_graph(3, 20, 0.5, 0.05, seed=seed))
    options = NETWORK | {"n_clusters": "finest"}
    return np.dstack([ties] * 20), np.arange(60) // 20, options


def a_faint_pair_beside_a_sparse_joint(seed):
    rng, n = default_rng(seed), 20_000
    user, hour = rng.integers(400, size=n), rng.integers(24, size=n)
    liked = user % 40 + 40 * rng.integers(10, size=n)
    item = np.where(rng.random(n) < 0.8, liked, rng.integers(400, size=n))
    timely = hour // 12 * 5 + rng.integers(5, size=n)
    kind = np.where(rng.random(n) < 0.15, timely, rng.integers(10, size=n))
    X = sparse.COO([hour, kind, user, item], 1, (24, 10, 400, 400))
    return X, np.arange(24) // 12, {}


def four_sections_that_cross_with_age(seed):
    path = shared_file("data/kinships.npz")
    truth = path.with_suffix(".labels").read_text().split()
    return sparse.load_npz(path), truth, NETWORK | {"n_clusters": [4, 4, "auto"]}


def ring_of_cliques(seed):
    ties = nx.to_numpy_array(nx.ring_of_cliques(60, 6), range(360))
    return ties, np.arange(360) // 6, NETWORK


def twenty_within_two(seed):
    truth = np.arange(600) // 30
    means = 0.02 + 0.6 * same(truth // 10) + 0.9 * same(truth)
    return default_rng(seed).poisson(means), truth, NETWORK


def communities_of_all_sizes(seed):
    truth = np.repeat(np.arange(24), np.geomspace(10, 200, 24).astype(int))
    means = 0.003 + 12 * same(truth) / np.bincount(truth)[truth]
    return default_rng(seed).poisson(means), truth, NETWORK


def heavy_tailed_weights(seed):
    rng, truth = default_rng(seed), np.arange(90) // 30
    ties = rng.random((90, 90)) < 0.05 + 0.3 * same(truth)
    weights = np.ceil(rng.pareto(0.7, ties.shape))
    return ties * weights, truth, NETWORK | {"n_clusters": 3}


def a_small_table_of_large_counts(seed):
    truth = np.arange(30) % 3
    return default_rng(seed).poisson(5.5 + 150 * np.eye(3)[truth]), truth, {}


def a_dozen_layers_that_sum_to_a_flat_matrix(seed):
    latin_square = np.indices((12,) * 3).sum(axis=0) % 12 == 0
    return sampled((240, 240, 12), 1.0 * latin_square, 1, seed)


@pytest.mark.parametrize(
    ("case", "least"),
    [
        (two_faint_communities, 0.33),
        (five_events_per_index, 0.5),
        (parity_within_communities, 0.99),
        (two_hundred_clusters_in_a_matrix, 0.58),
        (many_ways_to_match_two_modes, 0.95),
        (many_clear_communities, 0.99),
        (a_join_with_the_tags_of_items, 0.99),
        (one_network_in_eight_layers, 0.99),
        (twenty_copies_of_a_layer, 0.99),
        (a_faint_pair_beside_a_sparse_joint, 0.99),
        (four_sections_that_cross_with_age, 0.85),
        (ring_of_cliques, 0.99),
        (twenty_within_two, 0.99),
        (communities_of_all_sizes, 0.97),
        (heavy_tailed_weights, 0.9),
        (a_small_table_of_large_counts, 0.99),
        (a_dozen_layers_that_sum_to_a_flat_matrix, 0.99),
    ],
)
def test_planted_clusters_are_recovered(case, least):
    agreements = []
    for seed in SEEDS:
        X, truth, options = case(seed)
        agreements.append(adjusted_rand_score(truth, fit(X, seed, **options).labels_))
    assert np.median(agreements) > least, agreements


@pytest.mark.parametrize(("core", "n"), [(PARITY, 5000), (DIAGONAL, 8000)])
def test_a_few_given_clusters_in_over_a_million_entries(core, n):
    X, labels = planted(core, 8, n=n)
    for truth, found in zip(labels, fit(X, 0, n_clusters=2).mode_labels_, strict=True):
        assert adjusted_rand_score(truth, found) > 0.99


def test_two_blocks_in_a_large_sparse_matrix():
    X, *_ = sampled((20_000, 50_000), 0.1 + np.eye(2), 1 / 600, seed=0)
    assert fit(X, 0).n_clusters_ == (2, 2)


@pytest.mark.parametrize("seed", SEEDS)
def test_one_cause_behind_a_dozen_modes(seed):
    rng = default_rng(seed)
    halves = rng.integers(2, size=4000) ^ (rng.random((12, 4000)) < 0.1)
    X = sparse.COO(2 * halves + rng.integers(2, size=halves.shape), 1, (4,) * 12)
    assert fit(X, seed).n_clusters_ == (2,) * 12


@pytest.mark.parametrize("seed", SEEDS)
def test_a_continuum_gets_few_clusters(seed):
    places = np.linspace(0, 1, 200)
    means = 20 * np.exp(-10 * np.abs(places[:, None] - places))
    assert fit(default_rng(seed).poisson(means), seed).n_clusters_[0] <= 10


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_undirected_graph_has_no_clusters(seed):
    ties = nx.to_numpy_array(nx.gnp_random_graph(200, 0.03, seed=seed))
    assert fit(ties, seed, **NETWORK).n_clusters_ == (1, 1)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", [noise.baskets, noise.hubs_without_loops])
def test_noise_has_no_clusters_in_any_mode(kind, seed):
    X, shared = kind(default_rng(seed))
    assert set(fit(X, seed, shared_modes=shared).n_clusters_) == {1}


def test_a_table_that_is_by_chance_very_even_has_no_clusters():
    assert fit([[27, 26, 23], [26, 24, 21], [20, 18, 15]], 0).n_clusters_ == (1, 1)


@pytest.mark.parametrize("seed", SEEDS)
def test_commits_of_many_files_have_clusters(seed):
    commits = pd.read_parquet(shared_file("tables/commits.parquet"))
    assert TableBlockModel(random_state=seed).fit(commits).n_clusters_["file"] > 1


@pytest.mark.parametrize("seed", SEEDS)
def test_roll_calls_are_predicted_though_some_are_unanimous(seed):
    votes = pd.read_parquet(shared_file("tables/senate.parquet"))
    is_held = default_rng(seed).random(len(votes)) < 0.2
    model = TableBlockModel(random_state=seed).fit(votes[~is_held])
    assert model.score(votes[is_held]) > 0.05
