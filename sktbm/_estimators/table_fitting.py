"""From a table to its clusters, by way of a `TensorBlockModel`."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy.cluster.hierarchy import leaves_list

from sktbm._algorithms.block_model.model import count_blocks
from sktbm._checks import is_integer
from sktbm._estimators.table_checks import limit_counts
from sktbm._estimators.tensor_block_model import TensorBlockModel
from sktbm._explain.clusters import TableClusters
from sktbm._table.parts import Table
from sktbm._table.vocabulary import (
    Vocabulary,
    entries,
    unmirrored_entries,
)
from sktbm._tensor import as_tensor


def fit_clusters(
    owner: Any, table: Table, vocabularies: list[Vocabulary], counts: list[Any]
) -> TableClusters:
    """Fit `model`, and keep what it found, numbered by falling share of the rows."""
    layout = table.layout
    model = TensorBlockModel(
        limit_counts(counts, vocabularies, layout, is_integer(owner.n_clusters)),
        mode=[count is None for count in counts].index(False),
        shared_modes=[group for group in layout.groups if len(group) > 1],
        counts=owner.counts,
        max_clusters=owner.max_clusters,
        n_jobs=owner.n_jobs,
        verbose=owner.verbose,
        random_state=owner.random_state,
    )
    model._columns, shape = layout.modes, [own.size for own in vocabularies]
    model.fit(table.tensor(partial(entries, vocabularies), shape))

    ranks, labels, probabilities, orders, trees = [], [], [], [], []
    for mode, own in enumerate(model.mode_labels_):
        n_rows = np.bincount(own, vocabularies[mode].n_rows[: len(own)])
        rank = np.argsort(np.argsort(-n_rows, kind="stable"))
        ranks.append(rank)
        labels.append(rank[own])
        probabilities.append(_own_probabilities(model, mode))
        tree = model.linkage_[mode]
        orders.append(rank if tree is None else rank[leaves_list(tree)])
        if tree is not None:
            tree, nodes = tree.copy(), np.append(rank, np.arange(len(tree)) + len(rank))
            tree[:, :2] = nodes[tree[:, :2].astype(np.intp)]
        trees.append(tree)

    def renumbered(core: dict[str, Any]) -> dict[str, Any]:
        pairs = zip(ranks, core["coords"], strict=True)
        coords = np.array([rank[own] for rank, own in pairs], dtype=np.int32)
        values = core["values"] / core["values"].sum()
        return {"coords": coords, "values": values, "shape": model.n_clusters_}

    lifts = {"core": renumbered(model._lifts["core"])}
    lifts |= {key: model._lifts[key] for key in ("smoothing", "tree")}
    classifier = model._classifier
    # A row counts once for each of its values, however often the fit mirrored it.
    n_mirrors = math.prod(math.factorial(len(group)) for group in layout.groups)
    evidence = lifts | {
        "core": renumbered(classifier.get("core", model._lifts["core"])),
        "counts": model.counts_,
        "unit": float(np.min(classifier.get("weighing", (None, 1))[1])),
        "event": model.dispersion_ / (n_mirrors if layout.symmetric else 1),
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
    is_capped = model.max_clusters == 1
    asked = [1 if is_capped and isinstance(n, str) else n for n in model.n_clusters]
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
        bool(model._found_structure),
        trees,
    )


def _own_probabilities(model: TensorBlockModel, mode: int) -> np.ndarray:
    labels = model.mode_labels_[mode]
    if model._memberships[mode] is None:
        return np.ones(len(labels))
    weights = model._sparse_memberships(mode)
    own = weights[np.arange(len(labels)), labels]
    return np.where(np.diff(weights.indptr), own, model._proportions(mode)[labels])
