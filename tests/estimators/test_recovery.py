"""Planted partitions are found where the paper says that they can be."""

import numpy as np
import pytest

from sktbm import HSC, AggregateSVD, HollowSVD, VanillaSVD
from sktbm.datasets import make_tensor_block_model
from tests.reference import DIAGONAL, PARITY, accuracy, add_hubs, planted


def median_accuracy(model, core, c):
    scores = []
    for seed in range(5):
        X, labels = planted(core, c, seed=seed)
        found = model.set_params(random_state=seed).fit_predict(X)
        scores.append(accuracy(labels[0], found))
    return np.median(scores)


@pytest.mark.parametrize(
    ("model", "core", "c", "least"),
    [
        (HollowSVD(), PARITY, 6, 0.98),
        (HSC(init="hollow"), PARITY, 4, 0.95),
        (AggregateSVD(), DIAGONAL, 0.8, 0.95),
    ],
)
def test_clusters_are_recovered(model, core, c, least):
    assert median_accuracy(model, core, c) >= least


@pytest.mark.parametrize("model", [VanillaSVD(), AggregateSVD()])
def test_baselines_are_at_chance_on_parity(model):
    assert median_accuracy(model, PARITY, 6) < 0.6


@pytest.mark.parametrize("seed", range(3))
def test_trimming_removes_hubs(seed):
    X, labels = planted(PARITY, 7, n=600, seed=seed)
    X = add_hubs(X, 8, 3000, seed)
    untrimmed = HollowSVD(trim_constant=None, random_state=0)
    assert accuracy(labels[0], untrimmed.fit_predict(X)) < 0.6
    for model in HollowSVD(random_state=0), HSC(init="hollow", random_state=0):
        assert accuracy(labels[0], model.fit_predict(X)) > 0.98
        assert model.trimmed_[:8].all()


@pytest.mark.parametrize("kind", [HollowSVD, VanillaSVD, HSC])
@pytest.mark.parametrize("mode", range(3))
def test_signed_entries_and_unequal_sizes(kind, mode):
    X, labels = make_tensor_block_model(
        (70, 50, 60), 2 * PARITY - 1, 0.1, distribution="skellam", random_state=mode
    )
    assert accuracy(labels[mode], kind(mode=mode, random_state=0).fit_predict(X)) == 1
