"""Tensors without clusters, of the kinds that mislead a block model.

Each function takes a random generator, and gives a tensor and its shared modes.
"""

import warnings
from functools import partial

import numpy as np
import sparse

from sktbm import TensorBlockModel
from sktbm.io import from_hyperedges

SHAPES = {2: (150, 100), 3: (80, 60, 20), 4: (50, 30, 12, 8)}


def _activities(shape, rng, heavy):
    draws = [1 + rng.pareto(1.5, size) if heavy else np.ones(size) for size in shape]
    return [draw / draw.mean() for draw in draws]


def _graph(rng, n_layers, density=0.06, size=100):
    upper = np.triu(rng.random((n_layers, size, size)) < density, 1)
    return (upper | upper.transpose(0, 2, 1)).transpose(1, 2, 0).astype(float)


def plain(rng, order, heavy):
    means = np.array(3000 / np.prod(SHAPES[order]))
    for activity in _activities(SHAPES[order], rng, heavy):
        means = np.multiply.outer(means, activity)
    return rng.poisson(means), None


def hubs_without_loops(rng):
    nodes, layers = _activities((100, 4), rng, heavy=True)
    array = rng.poisson(0.2 * np.einsum("i,j,k->ijk", nodes, nodes, layers))
    array[range(100), range(100)] = 0
    return array, (0, 1)


def copied_layers(rng):
    return np.tile(_graph(rng, 1), 3), (0, 1)


def persistent_ties(rng):
    """Each step keeps the state of four pairs in five, and draws the rest anew."""
    array, is_redrawn = _graph(rng, 12, 0.04), _graph(rng, 12, 0.2) > 0
    for step in range(1, 12):
        array[..., step] = np.where(
            is_redrawn[..., step], array[..., step], array[..., step - 1]
        )
    return array, (0, 1)


def join_with_tags(rng):
    """Each pair appears once for each of its item's one to five tags."""
    pairs = rng.random((120, 100)) < 0.08
    tags = rng.permuted(np.arange(20) < rng.integers(1, 6, (100, 1)), axis=1)
    return 1.0 * (pairs[:, :, None] & tags), None


def self_loops(rng):
    array = _graph(rng, 3, 0.05)
    array[range(100), range(100)] = 1
    return array, (0, 1)


def skewed_weights(rng):
    array = (rng.random(SHAPES[3]) < 0.03) * rng.lognormal(0, 2, SHAPES[3])
    return array / array.max(), None


def layers_in_other_units(rng):
    return _graph(rng, 4) * [1, 1, 30, 1e4], (0, 1)


def one_of_three_answers(rng):
    return np.eye(3)[rng.integers(3, size=(60, 40))], None


def _rows(rng, shape, n_rows):
    return [rng.choice(n, n_rows, p=rng.dirichlet(np.ones(n))) for n in shape]


def amounts(rng, shape):
    """Skewed frequencies, so that some cells hold many amounts and others none."""
    cells = _rows(rng, shape, 10_000)
    return sparse.COO(cells, rng.lognormal(3, 1, 10_000), shape), None


def bursts(rng, shape):
    return sparse.COO(
        _rows(rng, shape, 10_000), rng.geometric(0.2, 10_000), shape
    ), None


def baskets(rng):
    """A shopper and a day come once for each of the basket's random items."""
    cells = np.repeat(_rows(rng, (300, 30), 4000), rng.integers(1, 9, 4000), axis=1)
    cells = [*cells, *_rows(rng, [200], cells.shape[1])]
    return sparse.COO(cells, np.ones(len(cells[0])), (300, 30, 200)), None


def attributes(rng):
    """Two columns of few values are joined to the user, and one to the item."""
    user, item = _rows(rng, (300, 100), 20_000)
    cells = [user, item, *rng.integers([[2], [5]], size=(2, 300))[:, user]]
    cells.append(rng.integers(4, size=100)[item])
    return sparse.COO(cells, np.ones(20_000), (300, 100, 2, 5, 4)), None


def signs(rng):
    return rng.normal(size=(30, 20, 5)), None


def _hyperedges(rng):
    return [rng.choice(200, rng.integers(3, 6), replace=False) for _ in range(400)]


def hyperedges(rng):
    return from_hyperedges(_hyperedges(rng))[0], None


def hyperedges_as_subsets(rng):
    return from_hyperedges(_hyperedges(rng), 3, other_sizes="subsets")[0], (0, 1, 2)


KINDS = {
    f"order {order}, {'heavy-tailed' if heavy else 'even'} activity": partial(
        plain, order=order, heavy=heavy
    )
    for order in SHAPES
    for heavy in (False, True)
} | {
    "a network with hubs and no self-loops": hubs_without_loops,
    "one graph in three layers": copied_layers,
    "ties that persist": persistent_ties,
    "a join with tags": join_with_tags,
    "a self-loop on every node": self_loops,
    "lognormal weights over their maximum": skewed_weights,
    "layers in different units": layers_in_other_units,
    "one of three answers in every cell": one_of_three_answers,
    "amounts, order 2": partial(amounts, shape=(120, 40)),
    "amounts, order 3": partial(amounts, shape=(120, 40, 7)),
    "bursts, order 2": partial(bursts, shape=(120, 40)),
    "bursts, order 3": partial(bursts, shape=(120, 40, 7)),
    "baskets": baskets,
    "joined attributes": attributes,
    "normal values": signs,
    "hyperedges, as incidences": hyperedges,
    "hyperedges, as subsets": hyperedges_as_subsets,
}


def misses(kind, seed):
    """Say how many clusters each mode got, if that is more than one."""
    X, shared = KINDS[kind](np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore"):
        model = TensorBlockModel(shared_modes=shared, random_state=seed).fit(X)
    counts = enumerate(model.n_clusters_)
    return [f"mode {mode}: {count} clusters" for mode, count in counts if count > 1]
