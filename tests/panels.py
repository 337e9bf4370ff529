"""A panel whose subjects were observed at different times."""

import numpy as np


def staggered(seed):
    """Give subjects × symptoms × months with NaNs, the groups, and the waves."""
    rng = np.random.default_rng(seed)
    groups, waves = rng.integers(3, size=(2, 300))
    rates = 0.5 * np.exp(0.4 * rng.normal(size=(3, 20, 1)))
    counts = rng.poisson(rates[groups] * np.ones(12))
    since = np.arange(12) - 3 * waves[:, None, None]
    return np.where((since >= 0) & (since < 6), counts, np.nan), groups, waves
