"""From a table to its clusters."""

import dataclasses
import hashlib
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from sktbm._algorithms.block_model.partition import Group, Labels
from sktbm._algorithms.block_model.weigh.noise import RowWeights
from sktbm._algorithms.fit_block_model import Request
from sktbm._algorithms.table_clusters import TableClusters, leaf_orders
from sktbm._checks import is_integer
from sktbm._estimators.block_fitting import check_settings, run_fit, warn_about
from sktbm._estimators.table_model.checks import limit_counts
from sktbm._estimators.table_model.warm_start import (
    earlier_labels,
    inherit,
    inherit_numbers,
)
from sktbm._explain.changes import census
from sktbm._table.bins import Bins
from sktbm._table.parts import Part, Table
from sktbm._table.vocabulary import (
    Vocabulary,
    entries,
    share_all,
    unmirrored_entries,
)
from sktbm._tensor import Tensor, as_tensor
from sktbm._tensor.blocks import Blocks, add_blocks, sum_blocks


def fit_clusters(
    owner: Any,
    table: Table,
    counted: list[Vocabulary],
    counts: list[Any],
    earlier: TableClusters | None,
) -> TableClusters:
    """Fit the block model, perhaps from `earlier` clusters, and keep what it found."""
    layout, vocabularies = table.layout, share_all(counted, table.layout)
    settings, shape = check_settings(owner), tuple(seen.size for seen in vocabularies)
    counts = limit_counts(counts, vocabularies, layout, is_integer(owner.n_clusters))
    groups = [
        Group(modes, counts[modes[0]])
        for modes in map(tuple, layout.groups)
        if counts[modes[0]] is not None
    ]
    tensor = as_tensor(
        table.tensor(partial(entries, vocabularies), shape), owner.n_jobs
    )
    is_capped = settings.max_clusters == 1
    asked = [1 if is_capped and isinstance(n, str) else n for n in counts]
    digest = _digest(tensor, vocabularies, asked, settings)
    start = None
    if earlier:
        start = earlier_labels(earlier, vocabularies)
        is_known = all((column.clusters >= 0).all() for column in start)
        # A model of an earlier release is fitted again, to get what it lacks.
        if is_known and digest == earlier.digest and earlier.training:
            return dataclasses.replace(earlier, vocabularies=vocabularies)
    weights = None
    if layout.values is not None:
        weights = RowWeights(*table.reduce(_weight_moments, np.add).tolist())
    request = Request(range(len(shape)), True, weights, start)
    fitted = run_fit(owner, tensor, groups, settings, request)
    # One count for all columns is only a cap.
    named = [] if is_integer(owner.n_clusters) else groups
    warn_about(fitted, named, settings, layout.modes, stacklevel=4)

    ranks, numbers, n_used = [], [], []
    for mode, labels in enumerate(fitted.model.labels):
        before = np.full(len(labels), -1), np.empty(0), 0
        if earlier and start:
            before = (
                start[mode].clusters,
                earlier.numbers_of(mode),
                earlier.n_used_in(mode),
            )
        n_rows = vocabularies[mode].n_rows[: len(labels)]
        number = inherit_numbers(labels, n_rows, *before)
        numbers.append(np.sort(number))
        n_used.append(max(before[2], int(number.max()) + 1))
        ranks.append(np.argsort(np.argsort(number)))
    model = fitted.model.joined(ranks)
    block_weights = block_rows = _sum_blocks(table, vocabularies, model)
    if layout.values is not None:
        block_rows = _sum_blocks(table, vocabularies, model, weighted=False)
    clusters = TableClusters(
        layout,
        vocabularies,
        model,
        leaf_orders(model),
        block_weights,
        asked,
        bool(fitted.found_structure),
        numbers,
        n_used,
        digest,
        block_rows,
        list(map(_rows_of_column, vocabularies, counted, layout.modes)),
        inherit(earlier and earlier.names, numbers),
        inherit(earlier and earlier.n_merged, numbers),
        ranges=_ranges(table, vocabularies),
    )
    clusters.training = {"rows": census.to_store(clusters, table, weighted=False)}
    if layout.values is not None:
        clusters.training["weights"] = census.to_store(clusters, table, weighted=True)
    return clusters


def _ranges(table: Table, vocabularies: list[Vocabulary]) -> dict[int, np.ndarray]:
    """Find the least and the greatest number in each column that has bins for them."""
    binned = {
        mode: seen.bins
        for mode, seen in enumerate(vocabularies)
        if seen.bins and seen.bins.kind != "times" and len(seen.keys)
    }
    if not binned:
        return {}
    ends = table.reduce(partial(_ends, binned), np.fmin) * [1, -1]
    return dict(zip(binned, ends, strict=True))


def _ends(binned: dict[int, Bins], part: Part) -> np.ndarray:
    """Give each column's least number, and minus its greatest."""
    numbers = [part.columns[mode].numbers(bins) for mode, bins in binned.items()]
    return np.fmin.reduce([[x, -x] for x in numbers], axis=2, initial=np.inf)


def _weight_moments(part: Part) -> np.ndarray:
    weights = part.weights[part.weights > 0].astype(np.float64)
    with np.errstate(over="ignore"):
        return np.array([len(weights), weights.sum(), np.square(weights).sum()])


def _sum_blocks(
    table: Table, vocabularies: list[Vocabulary], model: Any, weighted: bool = True
) -> dict[str, np.ndarray]:
    """Add up the rows by block, each once even if it is mirrored."""
    if weighted and not table.layout.symmetric:
        blocks, n_roles = model.lifts.core, len(table.layout.groups[0])
        coords, sums = blocks.coords, blocks.values * vocabularies[0].weights.sum()
        # Counts that have been through shares must come back whole.
        is_whole = np.allclose(sums, np.rint(sums), rtol=1e-12, atol=0)
        sums = (np.rint(sums) if is_whole else sums) / n_roles
    else:
        of_part = partial(_blocks_of_part, vocabularies, model.labels, weighted)
        coords, sums = table.reduce(of_part, add_blocks)
        coords, sums = coords[:, sums > 0], sums[sums > 0]
    return {"coords": coords, "values": sums}


def _blocks_of_part(
    vocabularies: list[Vocabulary], labels: Labels, weighted: bool, part: Part
) -> Blocks:
    coords, weights = unmirrored_entries(vocabularies, part)
    return sum_blocks(
        coords, weights if weighted else np.ones(len(weights)), labels=labels
    )


def _rows_of_column(shared: Vocabulary, seen: Vocabulary, name: Hashable) -> np.ndarray:
    """Count one column's rows by the values that it shares with others."""
    if seen is shared:
        return seen.n_rows
    places = shared.find(seen, name, warn=False)
    return np.bincount(places, seen.n_rows[: seen.size], len(shared.n_rows))


def _digest(tensor: Tensor, vocabularies: list[Vocabulary], *request: Any) -> str:
    """Hash all that a fit depends on, but for the values' names and the seed."""
    digest = hashlib.sha256(repr(request).encode())
    for array in tensor.fingerprints(0), *(column.n_rows for column in vocabularies):
        digest.update(array.tobytes())
    return digest.hexdigest()
