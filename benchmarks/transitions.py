"""The paper's way to locate a phase transition."""

import warnings
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.linear_model import LogisticRegression
from tqdm import tqdm

from sktbm import HSC, AggregateSVD, HollowSVD, TensorBlockModel, VanillaSVD
from sktbm.datasets import make_tensor_block_model
from sktbm.metrics import misclassification_rate

SUCCESS = 0.9
MODELS = {
    "Hollow": lambda rho: HollowSVD(rho=rho),
    "Vanilla": lambda rho: VanillaSVD(),
    "HSC": lambda rho: HSC(),
    "Aggregate": lambda rho: AggregateSVD(rho=rho),
    "TensorBlockModel": lambda rho: TensorBlockModel(2, shared_modes=(0, 1, 2)),
}


class Boundary(NamedTuple):
    """The line ``log rho = level - exponent * log n``, and a 95% interval."""

    exponent: float
    level: float
    low: float
    high: float

    def __str__(self):
        return f"{self.exponent:.2f} ({self.low:.2f} to {self.high:.2f})"


def sample(core, n, rho, seed):
    """Draw the paper's model: Bernoulli entries, and one clustering for all modes."""
    X, labels = make_tensor_block_model(
        (n, n, n), core, rho, shared_modes=(0, 1, 2), random_state=seed
    )
    return X, labels[0]


def _accuracy(name, core, n, rho, seed):
    X, labels = sample(core, n, rho, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = MODELS[name](rho).set_params(random_state=seed).fit_predict(X)
    return 1 - misclassification_rate(labels, found)


def simulate(name, core, points, title):
    """Give a row of n, rho and accuracy for each pair in `points`."""
    calls = (
        delayed(_accuracy)(name, core, int(n), rho, seed)
        for seed, (n, rho) in enumerate(points)
    )
    runs = Parallel(-1, return_as="generator")(calls)
    return np.column_stack([points, list(tqdm(runs, title, len(points), leave=False))])


def fit_boundary(runs, inverse_penalty=1e4, n_resamples=200):
    """Fit success by logistic regression on log n and log rho, unless it is rare."""
    features, success = np.log(runs[:, :2]), runs[:, 2] > SUCCESS
    if min(success.sum(), (~success).sum()) < max(8, 0.02 * len(runs)):
        return None

    def line(rows):
        model = LogisticRegression(C=inverse_penalty, tol=1e-8, max_iter=1000)
        (by_n, by_rho), (constant,) = (
            model.fit(features[rows], success[rows]).coef_[0],
            model.intercept_,
        )
        return by_n / by_rho, -constant / by_rho

    resamples = np.random.default_rng(0).integers(
        len(runs), size=(n_resamples, len(runs))
    )
    exponents = [line(rows)[0] for rows in resamples if np.ptp(success[rows] * 1)]
    return Boundary(*line(slice(None)), *np.quantile(exponents, [0.025, 0.975]))
