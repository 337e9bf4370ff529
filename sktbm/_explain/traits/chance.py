"""Whether a cluster's values differ from the others by more than chance."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import betainc, chdtrc, ndtri

from sktbm._explain.traits.tallies import Tally

# A value's mean is about as sure as it gets after this many rows.
_AMPLE_ROWS = 30

Cells = tuple[np.ndarray, np.ndarray]


def excess_and_chance(
    tally: Tally,
    votes: sp.csr_array,
    all_votes: np.ndarray,
    cells: Cells,
    signs: np.ndarray | None,
    borrowed: Any = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Compare each cluster's mean of its values' means with that of all values.

    `votes` weigh the values by cluster, and `cells` are the clusters and categories to
    compare. Give how far each mean lies towards its sign, and the chance of so much if
    the values had been dealt out at random. A normal tail would be far too thin for a
    rare category or a heavy value, so it is that of the binomial with the same variance
    and the same largest step. Other columns add the `borrowed` variance to the excess.
    """
    (clusters, levels), present = cells, np.flatnonzero(tally.n_rows * all_votes)
    used, levels = np.unique(levels, return_inverse=True)
    n_rows, n_values = tally.n_rows[present], len(present)
    means = sp.diags_array(1 / n_rows) @ tally.sums[:, used][present]
    votes, overall = votes[:, present], all_votes[present] / all_votes[present].sum()
    votes = sp.csr_array(
        sp.diags_array(1 / np.maximum(votes.sum(axis=1), 1e-300)) @ votes
    )
    excess = (votes @ means)[clusters, levels] - (overall @ means)[levels]
    signs = np.sign(excess) if signs is None else signs
    excess = signs * excess

    # The excess is a sum of the means, times the differences of the two votes.
    def squares(scales: np.ndarray) -> np.ndarray:
        cross = votes.power(2) @ scales - 2 * (votes @ (overall * scales))
        return np.maximum(cross + overall**2 @ scales, 1e-300)[clusters]

    centres = means.sum(axis=0) / n_values
    spreads = means.power(2).sum(axis=0) - n_values * centres**2
    n = 1 / squares(np.ones(n_values))
    # A value with few rows varies more than the others show.
    of_rows = tally.variances[used][levels] * squares(1 / np.maximum(n_rows, 1)) * n
    variance = np.maximum(spreads[levels] / max(n_values - 1, 1), of_rows)
    variance = variance + n * borrowed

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


def chance_of_all(tally: Tally, chances: np.ndarray) -> np.ndarray:
    """Pool the `chances` of each cluster, by category, into one.

    A difference that is spread over many bands is sure in none of them. This is a
    chi-squared test, scaled by the most that the categories vary together.
    """
    present = np.flatnonzero(tally.n_rows)
    means = tally.sums[present][:, np.flatnonzero(tally.squares)]
    means = sp.diags_array(1 / tally.n_rows[present]) @ means
    centres = means.mean(axis=0)
    covariances = (means.T @ means).toarray() / len(present) - np.outer(
        centres, centres
    )
    scales = np.sqrt(np.maximum(covariances.diagonal(), 1e-12))
    together = max(np.linalg.eigvalsh(covariances / np.outer(scales, scales))[-1], 1)
    squares = (ndtri(chances.clip(1e-300, 0.5)) ** 2).sum(axis=1)
    return chdtrc(len(centres) / together, squares / together)


def borrowed_variance(
    tally: Tally,
    other: Tally,
    members: sp.csr_array,
    meetings: sp.csr_array,
    cells: Cells,
) -> np.ndarray:
    """Give the variance that another column's own effects add to a cluster's mean.

    All users of a cluster buy the same few items, so they share those items' luck. An
    item's own effect is what its users' clusters do not explain. Row 0 of `members`
    and of `meetings` is for the values that have no cluster.
    """
    used, levels = np.unique(cells[1], return_inverse=True)
    n_rows = np.maximum(other.n_rows, 1e-300)
    of_clusters = sp.diags_array(1 / np.maximum(members @ tally.n_rows, 1e-300))
    of_clusters = of_clusters @ (members @ tally.sums[:, used])
    totals = np.maximum(meetings.sum(axis=0), 1e-300)
    mixes = meetings @ sp.diags_array(1 / totals)
    means = sp.diags_array(1 / n_rows) @ other.sums[:, used]
    # The weighted squares of ``means - mixes.T @ of_clusters``, which would be dense.
    weights = np.minimum(other.n_rows, _AMPLE_ROWS)
    weighted = mixes @ sp.diags_array(weights)
    cross = (weighted @ mixes.T) @ of_clusters - 2 * (weighted @ means)
    squares = weights @ means.power(2) + of_clusters.multiply(cross).sum(axis=0)
    scatters = tally.scatters[used]
    noise = np.minimum(other.scatters[used], scatters) * (weights / n_rows).sum()
    effects = np.clip((squares - noise) / weights.sum(), 0, scatters)

    shares = sp.diags_array(1 / np.maximum(meetings.sum(axis=1), 1e-300)) @ meetings
    overall = totals / totals.sum()
    spreads = shares.power(2).sum(axis=1) - 2 * (shares @ overall) + overall @ overall
    return np.maximum(spreads, 0)[cells[0] + 1] * effects[levels]
