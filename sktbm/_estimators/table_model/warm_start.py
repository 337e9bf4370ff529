"""What a table model takes over from its last fit: bins, clusters and their numbers."""

import warnings
from typing import Any

import numpy as np

from sktbm._algorithms.block_model.coarsen.earlier import Earlier
from sktbm._algorithms.fitted.leaves import Leaves
from sktbm._algorithms.table_clusters import TableClusters
from sktbm._table.bins import is_same_rule
from sktbm._table.layout import Layout
from sktbm._table.vocabulary import Vocabulary, check_bins
from sktbm._text import counted

# A month never has so few of the rows of the last, for the values that it still has.
_FAR_FEWER = 0.75


def check_same_layout(layout: Layout, earlier: Layout, is_named: bool) -> None:
    """Refuse other columns; their order matters only if `columns` names them."""

    def parts(fit: Layout) -> dict[str, Any]:
        shared = [fit.names(group) for group in fit.groups if len(group) > 1]
        return {
            "columns": list(fit.modes) if is_named else set(fit.modes),
            "values": fit.values,
            "shared_modes": set(map(frozenset, shared)),
            "symmetric": fit.symmetric,
        }

    before = parts(earlier)
    for name, now in parts(layout).items():
        if now != before[name]:
            raise _changed(name)


def check_same_bins(rules: dict[int, Any], asked: Any, earlier: TableClusters) -> None:
    """Refuse rules that are neither those `asked` for before, nor the bins in use."""
    before = check_bins(asked, earlier.layout)
    for mode, seen in enumerate(earlier.vocabularies):
        known: tuple[Any, ...] = (
            before.get(mode, "unasked"),
            seen.bins and seen.bins.rule,
        )
        if not any(is_same_rule(rules.get(mode, "unasked"), rule) for rule in known):
            raise _changed("bins")


def earlier_labels(
    earlier: TableClusters, vocabularies: list[Vocabulary]
) -> list[Earlier]:
    """Give each value's earlier leaf and cluster, or -1 if it is new."""
    fine, found = earlier.model.leaves, []
    assert isinstance(fine, Leaves)
    for mode, values in enumerate(vocabularies):
        indices = earlier.vocabularies[mode].find(values, earlier.layout.modes[mode])
        leaves = fine.labels[mode] if fine.labels else earlier.labels[mode]
        clusters = np.append(earlier.labels[mode], -1)[indices]
        n_merged = np.append(earlier.n_merged_in(mode), 1)[clusters]
        n_living = len(np.unique(clusters[clusters >= 0]))
        count = n_living if earlier.asked[mode] == "auto" else 0
        found.append(Earlier(np.append(leaves, -1)[indices], clusters, n_merged, count))
    return found


def inherit(earlier: Any, numbers: list[np.ndarray]) -> Any:
    """Keep what is known of the clusters that live on, by their numbers."""
    return earlier and [
        {number: known[number] for number in known if number in living}
        for known, living in zip(earlier, numbers, strict=True)
    ]


def inherit_numbers(
    labels: np.ndarray,
    n_rows: np.ndarray,
    earlier: np.ndarray,
    numbers: np.ndarray,
    n_used: int,
) -> np.ndarray:
    """Give each cluster the number of the `earlier` one that lives on in it, if any.

    A cluster lives on where most of its rows are, or where they are the most. New
    numbers follow the `n_used`, by falling share.
    """
    count, is_known = labels.max() + 1, earlier >= 0
    cells, places = np.unique((earlier * count + labels)[is_known], return_inverse=True)
    overlaps = np.bincount(places, n_rows[is_known])
    sources, targets = np.divmod(cells, count)
    before, now = np.bincount(sources, overlaps), np.bincount(labels, n_rows)
    found, taken = np.full(count, -1), set()
    for place in np.argsort(-overlaps, kind="stable"):
        source, target = sources[place], targets[place]
        is_most = 2 * overlaps[place] >= min(before[source], now[target])
        if is_most and found[target] < 0 and source not in taken:
            found[target] = numbers[source]
            taken.add(source)
    by_share = np.argsort(-now, kind="stable")
    new = by_share[found[by_share] < 0]
    found[new] = n_used + np.arange(len(new))
    return found


def warn_of_lost_clusters(earlier: TableClusters, clusters: TableClusters) -> None:
    """Warn where a warm start has ended clusters that it had too few rows to judge."""
    layout = clusters.layout
    before, now = (
        int(fit.vocabularies[0].n_rows.sum()) // len(layout.groups[0])
        for fit in (earlier, clusters)
    )
    ended = {}
    for mode, *_ in layout.groups:
        lost = np.setdiff1d(earlier.numbers_of(mode), clusters.numbers_of(mode))
        # Clusters are meant to end if fewer were asked for, or each is one value.
        asked = clusters.asked[mode] or 0
        is_free = isinstance(asked, str) or asked >= earlier.counts[mode]
        kept = len(clusters.labels[mode]) / len(earlier.labels[mode])
        if (
            len(lost)
            and is_free
            and now < _FAR_FEWER * before * np.clip(kept, 1 / 3, 1)
        ):
            ended[layout.modes[mode]] = lost.tolist()
    if ended:
        warnings.warn(
            f"This warm start has {counted(now, 'row')}, after {before:,}, and ends "
            f"the clusters {ended!r}, whose numbers and names will not come back. So "
            "few rows may just fail to show them. To keep them, go back to a stored "
            "copy of the model, and refit it on these rows together with earlier ones; "
            "or only place the new values, with members(column, frame).",
            stacklevel=3,
        )


def _changed(name: str) -> ValueError:
    return ValueError(
        f"This fit has other {name!r} than the last, so it cannot go on from its "
        "clusters. Restore them, or set warm_start=False to start anew."
    )
