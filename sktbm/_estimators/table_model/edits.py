"""Check what `cut`, `merge` and `rename` are asked for, and carry it out."""

from collections.abc import Mapping
from typing import Any

from sktbm._algorithms.table_clusters import TableClusters, editing
from sktbm._checks import is_integer, is_sequence
from sktbm._estimators.table_model.checks import check_counts, check_cut
from sktbm._table.backends import as_python

NO_TREES = (
    "This model was stored by a release that kept no trees above the clusters, which "
    "linkage_ and cut need. Refit it."
)


def cut(clusters: TableClusters, n_clusters: Any) -> tuple[TableClusters, Any]:
    """Give the clusters that are left, and the `n_clusters` that asks for them."""
    if not clusters.model.has_trees:
        raise ValueError(NO_TREES)
    counts = check_cut(n_clusters, clusters)
    return editing.cut(clusters, counts), {
        column: None if clusters.asked[mode] is None else counts[mode]
        for mode, column in enumerate(clusters.layout.modes)
    }


def merge(
    clusters: TableClusters, column: Any, groups: Any, n_clusters: Any
) -> tuple[TableClusters, Any]:
    """Give the merged clusters, and what the model's `n_clusters` becomes."""
    mode = clusters.layout.mode_of(column, "merge")
    if clusters.asked[mode] is None:
        raise ValueError(
            f"Column {column!r} keeps each value apart, so it has no clusters to "
            "merge. Replace the values in the table, and fit again."
        )
    if not is_sequence(groups) or not all(map(is_sequence, groups)):
        raise TypeError(
            "groups must be a list of lists of cluster numbers, such as "
            f"[[0, 2], [1, 3]]; got {groups!r}."
        )
    places = [[_place(clusters, mode, n, "groups") for n in group] for group in groups]
    listed = [number for group in groups for number in group]
    if twice := [number for number in listed if listed.count(number) > 1]:
        raise ValueError(
            f"groups has cluster {twice[0]} more than once. Put all that belong "
            "together in one list."
        )
    merged = editing.merge(clusters, mode, places)
    asked = check_counts(n_clusters, clusters.layout)
    if not is_integer(asked[mode]):
        return merged, n_clusters
    for member in clusters.layout.group_of(mode):
        asked[member] = merged.counts[mode]
    # One count for all columns was only a cap.
    counts = zip(asked, merged.vocabularies, strict=True)
    asked = [min(n, seen.size) if is_integer(n) else n for n, seen in counts]
    return merged, dict(zip(clusters.layout.modes, asked, strict=True))


def rename(clusters: TableClusters, column: Any, names: Any) -> TableClusters:
    """Give the clusters with some `names` added or taken away."""
    mode = clusters.layout.mode_of(column, "rename")
    if not isinstance(names, Mapping):
        raise TypeError(
            "names must be a dict from cluster numbers to text, such as "
            f"{{0: 'regulars'}}; got a {type(names).__name__}."
        )
    given: dict[int, Any] = clusters.names_of(mode)
    for number, name in names.items():
        if not (name is None or (isinstance(name, str) and name.strip())):
            raise (ValueError if isinstance(name, str) else TypeError)(
                f"names has {name!r} for cluster {number!r}. Give a text that is "
                "not blank, or None to take the name away."
            )
        given[_place(clusters, mode, number, "names")] = name and str(name)
    given = {place: name for place, name in given.items() if name}
    first: dict[str, int] = {}
    for place, name in sorted(given.items()):
        # On a page, names that differ only in their spaces look the same.
        if (other := first.setdefault(" ".join(name.split()), place)) != place:
            a, b = clusters.numbers_of(mode)[[other, place]]
            raise ValueError(
                f"Clusters {a} and {b} of column {column!r} would both be named "
                f"{name!r}. Give them different names, or join them with merge."
            )
    return editing.rename(clusters, mode, given)


def _place(clusters: TableClusters, mode: int, number: Any, argument: str) -> int:
    """Find a cluster by its number."""
    number, numbers = as_python(number), clusters.numbers_of(mode).tolist()
    if not is_integer(number) or number not in numbers:
        listed = ", ".join(map(str, numbers[:20])) + ", ..." * (len(numbers) > 20)
        raise ValueError(
            f"{argument} has {number!r}, which is no cluster of column "
            f"{clusters.layout.modes[mode]!r}. Its numbers are {listed}."
        )
    return numbers.index(number)
