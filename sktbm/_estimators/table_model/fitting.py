"""From a table to its clusters."""

import dataclasses
import hashlib
import math
import operator
from functools import partial
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import leaves_list

from sktbm._algorithms.block_model.memberships import unpack
from sktbm._algorithms.block_model.model import Group, count_blocks, product_at
from sktbm._algorithms.block_model.parameters import Estimate
from sktbm._algorithms.block_model.warm_start import Earlier
from sktbm._checks import is_integer
from sktbm._estimators.block_fitting import check_settings, run_fit, warn_about
from sktbm._estimators.table_model.checks import limit_counts
from sktbm._estimators.table_model.warm_start import earlier_labels, inherit_numbers
from sktbm._explain.clusters import TableClusters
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
    settings, shape = check_settings(owner), tuple(own.size for own in vocabularies)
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
        known = zip(earlier.asked, earlier.counts, strict=True)
        is_settled = all(map(operator.contains, known, asked))
        start = Earlier(earlier_labels(earlier, vocabularies), is_settled)
        is_known = all((own >= 0).all() for own in start.labels)
        if is_known and digest == earlier.digest:
            return dataclasses.replace(earlier, vocabularies=vocabularies)
    fitted = run_fit(owner, tensor, groups, groups[0].modes[0], settings, start)
    # One count for all columns is only a cap.
    named = [] if is_integer(owner.n_clusters) else groups
    warn_about(fitted, named, settings, layout.modes, stacklevel=4)
    assert fitted.lifts is not None

    ranks, labels, probabilities, orders, trees = [], [], [], [], []
    numbers, n_used = [], []
    for mode, own in enumerate(fitted.labels):
        n_rows = vocabularies[mode].n_rows[: len(own)]
        before = np.full(len(own), -1), np.empty(0), 0
        if earlier and start:
            before = (
                start.labels[mode],
                earlier.numbers_of(mode),
                earlier.n_used_in(mode),
            )
        number = inherit_numbers(own, n_rows, *before)
        numbers.append(np.sort(number))
        n_used.append(max(before[2], int(number.max()) + 1))
        rank = np.argsort(np.argsort(number))
        ranks.append(rank)
        labels.append(rank[own])
        probabilities.append(_own_probabilities(fitted, mode))
        tree = fitted.linkages[mode]
        orders.append(rank if tree is None else rank[leaves_list(tree)])
        if tree is not None:
            tree, nodes = tree.copy(), np.append(rank, np.arange(len(tree)) + len(rank))
            tree[:, :2] = nodes[tree[:, :2].astype(np.intp)]
        trees.append(tree)

    means = fitted.means.core

    def renumbered(core: dict[str, Any]) -> dict[str, Any]:
        pairs = zip(ranks, core["coords"], strict=True)
        coords = np.array([rank[own] for rank, own in pairs], dtype=np.int32)
        values = core["values"] / core["values"].sum()
        return {"coords": coords, "values": values, "shape": means.shape}

    lifts = {"core": renumbered(fitted.lifts["core"])}
    lifts |= {key: fitted.lifts[key] for key in ("smoothing", "tree")}
    volumes = product_at(list(map(np.bincount, fitted.labels)), means.coords)
    # A row counts once for each of its values, however often the fit mirrored it.
    n_mirrors = math.prod(math.factorial(len(group)) for group in layout.groups)
    evidence = lifts | {
        "core": renumbered({"coords": means.coords, "values": means.values * volumes}),
        "counts": fitted.counts,
        "unit": float(np.min(fitted.classifier.get("weighing", (None, 1))[1])),
        "event": fitted.dispersion / (n_mirrors if layout.symmetric else 1),
    }
    if layout.symmetric:
        rows = as_tensor(table.tensor(partial(unmirrored_entries, vocabularies), shape))
        blocks = count_blocks(rows, labels)
        block_weights = {"coords": blocks.coords, "values": blocks.values}
    else:
        totals = vocabularies[0].weights
        weights = lifts["core"]["values"] * totals.sum() / len(layout.groups[0])
        # Counts that have been through shares must come back whole.
        is_whole = np.allclose(weights, np.rint(weights), rtol=1e-12, atol=0)
        weights = np.rint(weights) if is_whole else weights
        block_weights = lifts["core"] | {"values": weights}
    return TableClusters(
        layout,
        vocabularies,
        labels,
        probabilities,
        orders,
        lifts,
        evidence,
        block_weights,
        asked,
        bool(fitted.found_structure),
        trees,
        numbers,
        n_used,
        digest,
    )


def _digest(tensor: Tensor, vocabularies: list[Vocabulary], *request: Any) -> str:
    """Hash all that a fit depends on, but for the values' names and the seed."""
    digest = hashlib.sha256(repr(request).encode())
    for array in tensor.fingerprints(0), *(own.n_rows for own in vocabularies):
        digest.update(array.tobytes())
    return digest.hexdigest()


def _own_probabilities(fitted: Estimate, mode: int) -> np.ndarray:
    labels, packed = fitted.labels[mode], fitted.memberships[mode]
    if packed is None:
        return np.ones(len(labels))
    weights = unpack(
        packed if isinstance(packed, tuple) else fitted.memberships[packed]
    )
    is_placed = np.diff(weights.indptr) > 0
    proportions = np.bincount(labels, is_placed) / is_placed.sum()
    own = weights[np.arange(len(labels)), labels]
    return np.where(is_placed, own, proportions[labels])
