"""From a table to its clusters."""

import dataclasses
import hashlib
from functools import partial
from typing import Any

import numpy as np

from sktbm._algorithms.block_model.partition import Group, count_blocks
from sktbm._algorithms.table_clusters import TableClusters, leaf_orders
from sktbm._checks import is_integer
from sktbm._estimators.block_fitting import check_settings, run_fit, warn_about
from sktbm._estimators.table_model.checks import limit_counts
from sktbm._estimators.table_model.warm_start import earlier_labels, inherit_numbers
from sktbm._table.parts import Table
from sktbm._table.vocabulary import (
    Vocabulary,
    entries,
    unmirrored_entries,
)
from sktbm._tensor import Tensor, as_tensor


def fit_clusters(
    owner: Any,
    table: Table,
    vocabularies: list[Vocabulary],
    counts: list[Any],
    earlier: TableClusters | None,
) -> TableClusters:
    """Fit the block model, perhaps from `earlier` clusters, and keep what it found."""
    layout = table.layout
    settings, shape = (
        check_settings(owner),
        tuple(column.size for column in vocabularies),
    )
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
        is_known = all((labels >= 0).all() for labels in start.clusters)
        if is_known and digest == earlier.digest:
            return dataclasses.replace(earlier, vocabularies=vocabularies)
    n_rows = vocabularies[0].n_rows.sum() // len(layout.groups[0])
    n_weighted_rows = 0 if layout.values is None else int(n_rows)
    fitted = run_fit(owner, tensor, groups, settings, start, n_weighted_rows)
    # One count for all columns is only a cap.
    named = [] if is_integer(owner.n_clusters) else groups
    warn_about(fitted, named, settings, layout.modes, stacklevel=4)

    ranks, numbers, n_used = [], [], []
    for mode, labels in enumerate(fitted.model.labels):
        before = np.full(len(labels), -1), np.empty(0), 0
        if earlier and start:
            before = (
                start.clusters[mode],
                earlier.numbers_of(mode),
                earlier.n_used_in(mode),
            )
        n_rows = vocabularies[mode].n_rows[: len(labels)]
        number = inherit_numbers(labels, n_rows, *before)
        numbers.append(np.sort(number))
        n_used.append(max(before[2], int(number.max()) + 1))
        ranks.append(np.argsort(np.argsort(number)))
    model = fitted.model.joined(ranks)
    assert model.lifts is not None
    if layout.symmetric:
        rows = as_tensor(table.tensor(partial(unmirrored_entries, vocabularies), shape))
        blocks = count_blocks(rows, model.labels)
        weights = blocks.values
    else:
        blocks = model.lifts.core
        weights = blocks.values * vocabularies[0].weights.sum() / len(layout.groups[0])
        # Counts that have been through shares must come back whole.
        if np.allclose(weights, np.rint(weights), rtol=1e-12, atol=0):
            weights = np.rint(weights)
    return TableClusters(
        layout,
        vocabularies,
        model,
        leaf_orders(model),
        {"coords": blocks.coords, "values": weights},
        asked,
        bool(fitted.found_structure),
        numbers,
        n_used,
        digest,
    )


def _digest(tensor: Tensor, vocabularies: list[Vocabulary], *request: Any) -> str:
    """Hash all that a fit depends on, but for the values' names and the seed."""
    digest = hashlib.sha256(repr(request).encode())
    for array in tensor.fingerprints(0), *(column.n_rows for column in vocabularies):
        digest.update(array.tobytes())
    return digest.hexdigest()
