"""Which possible traits hold across the values, each of which is one witness."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sktbm._algorithms.block_model.partition import indicator
from sktbm._explain.traits.chance import (
    Cells,
    borrowed_variance,
    chance_of_all,
    excess_and_chance,
)
from sktbm._explain.traits.tallies import Tally

# So many categories, as bands of age or income, are also tested together. A cluster
# that differs in them is then described by those that pass this chance.
_BANDS, _CHANCE_OF_A_BAND = range(4, 65), 0.01


class Rival(NamedTuple):
    """Another column, with its rows by 1 + the cluster of the one that is described."""

    tally: Tally
    meetings: sp.csr_array
    # The ends of an undirected tie are rivals of the role that they both have.
    is_itself: bool


def keep_sure(
    found: np.ndarray,
    tally: Tally,
    labels: np.ndarray,
    members: sp.csr_array,
    rivals: list[Rival],
    limit: float,
) -> np.ndarray:
    """Keep those of the `found` traits whose chance is under the `limit`."""
    with_others = indicator(labels + 1)

    def chances(cells: Cells, signs: Any) -> np.ndarray:
        borrowed = sum(
            borrowed_variance(tally, rival.tally, with_others, rival.meetings, cells)
            for rival in rivals
            if not rival.is_itself
        )
        # Each value has one vote, however many rows it has.
        return excess_and_chance(tally, members, labels >= 0, cells, signs, borrowed)[1]

    cells = found["cluster"], found["level"]
    gaps = found["observed"] - found["expected"]
    limits = np.full(len(found), limit)
    if (n_levels := np.count_nonzero(tally.squares)) in _BANDS:
        clusters, places = np.unique(cells[0], return_inverse=True)
        levels = np.flatnonzero(tally.squares)
        every = np.repeat(clusters, n_levels), np.tile(levels, len(clusters))
        pooled = chance_of_all(tally, chances(every, None).reshape(-1, n_levels))
        # The two ways to a trait share its false alarms.
        limits = np.where(pooled < limit * n_levels / 2, _CHANCE_OF_A_BAND, limit / 2)
        limits = limits[places]
    is_sure = chances(cells, np.sign(gaps)) < limits

    # Every item that one user bought shows that user's region. So where another column
    # tells more about a feature, and accounts for a trait, its values must vote too.
    scatter = tally.scatters.sum() + 1e-9 * tally.variances.sum()
    for other, meetings, _ in rivals:
        if is_sure.any() and other.scatters.sum() <= scatter:
            excess, chance = excess_and_chance(
                other, meetings[1:], other.n_rows, cells, np.sign(gaps)
            )
            is_sure &= (2 * excess < abs(gaps)) | (chance < limits)
    return found[is_sure]
