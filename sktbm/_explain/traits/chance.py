"""Whether a cluster's values differ from the others by more than chance."""

import numpy as np
import scipy.sparse as sp
from scipy.special import betainc

from sktbm._explain.traits.tallies import Tally


def excess_and_chance(
    tally: Tally,
    votes: sp.csr_array,
    all_votes: np.ndarray,
    cells: tuple[np.ndarray, np.ndarray],
    signs: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Compare each cluster's mean of its values' means with that of all values.

    `votes` weigh the values by cluster, and `cells` are the clusters and categories to
    compare. Give how far each mean lies towards its sign, and the chance of so much if
    the values had been dealt out at random. A normal tail would be far too thin for a
    rare category or a heavy value, so it is that of the binomial with the same variance
    and the same largest step.
    """
    (clusters, levels), present = cells, np.flatnonzero(tally.n_rows)
    used, levels = np.unique(levels, return_inverse=True)
    n_rows, n_values = tally.n_rows[present], len(present)
    means = sp.diags_array(1 / n_rows) @ tally.sums[:, used][present]
    votes, overall = votes[:, present], all_votes[present] / all_votes[present].sum()
    votes = sp.csr_array(sp.diags_array(1 / np.maximum(votes.sum(axis=1), 1)) @ votes)
    excess = signs * ((votes @ means)[clusters, levels] - (overall @ means)[levels])

    # The excess is a sum of the means, times the differences of the two votes.
    def squares(scales: np.ndarray) -> np.ndarray:
        cross = votes.power(2) @ scales - 2 * (votes @ (overall * scales))
        return np.maximum(cross + overall**2 @ scales, 1e-300)[clusters]

    centres = means.sum(axis=0) / n_values
    spreads = means.power(2).sum(axis=0) - n_values * centres**2
    n = 1 / squares(np.ones(n_values))
    # A value with few rows varies more than the others show.
    of_rows = tally.variances[used][levels] * squares(1 / n_rows) * n
    variance = np.maximum(spreads[levels] / max(n_values - 1, 1), of_rows)

    above = (means.max(axis=0).toarray().ravel() - centres)[levels]
    below = (centres - means.min(axis=0).toarray().ravel())[levels]
    above, below = np.where(signs > 0, [above, below], [below, above])
    votes.data -= overall[votes.indices]
    heaviest = votes.max(axis=1).toarray().ravel()[clusters]
    step = n * np.maximum(heaviest * above, overall.max() * below)
    with np.errstate(all="ignore"):
        rate = variance / (variance + step**2)
        hits = np.minimum(n * rate * (1 + excess * step / variance), n)
        chance = betainc(hits, n - hits + 1, rate)
    return excess, np.where((excess > 0) & (chance >= 0), chance, 1)
