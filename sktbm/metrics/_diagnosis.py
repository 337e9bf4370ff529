"""Whether a tensor can be clustered, and by which estimator."""

import math
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from sktbm._algorithms.embedding import check_embedding_size
from sktbm._algorithms.trimming import TrimRule, trim_gram
from sktbm._checks import check_mode
from sktbm._tensor import as_tensor

# In simulations with two sharp clusters, recovery starts near these margins.
_HOLLOW_MARGIN = 3.0
_BLOCK_MODEL_MARGIN = 1.0
_AGGREGATE_MARGIN = 0.8
_LEAST_ENTRIES_PER_SLICE = 1.5
_UNEVEN = 0.5


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """The report of :func:`diagnose`; print it to read it.

    Attributes
    ----------
    shape : tuple of int
        The shape of the tensor.
    mode : int
        The mode examined.
    n_entries : int
        The number of nonzero cells.
    margins : dict
        For the whole tensor and each aggregation, keyed by the modes kept: the
        entries per cell over the scale ``max(N ** -0.5, n log(n) / N)`` of the
        paper's regime, for `N` cells and `n` slices.
    empty, isolated, trimmed : float
        The shares of slices that have no entry, that have some but share no column
        with another, and that the default threshold would trim.
    unevenness : float
        The coefficient of variation of the slices' sums, beyond that of chance.
    estimator : str or None
        The name of the class to try first; None if none is likely to work.
    advice : str
        The reason, and what to try next.

    Examples
    --------
    >>> import numpy as np
    >>> from sktbm.metrics import diagnose
    >>> diagnose(np.eye(4)).isolated
    1.0
    """

    shape: tuple[int, ...]
    mode: int
    n_entries: int
    margins: dict[tuple[int, ...], float]
    empty: float
    isolated: float
    trimmed: float
    unevenness: float
    estimator: str | None
    advice: str

    def __repr__(self) -> str:
        lines = [
            f"Mode {self.mode} of a tensor of shape {self.shape}, with "
            f"{self.n_entries:,} entries",
            "",
            f"{'':32}{'density':>10}{'margin':>10}",
        ]
        # Views are limited alike by the entries per slice; the first stands for all.
        firsts = {margin: keep for keep, margin in reversed(self.margins.items())}
        for margin, keep in sorted(firsts.items()):
            whole = len(keep) == len(self.shape)
            name = "unfolded" if whole else f"aggregated to modes {keep}"
            density = self.n_entries / math.prod(self.shape[m] for m in keep)
            lines.append(f"{name:32}{density:10.2g}{margin:10.3g}")
        note = (
            "The density counts entries per cell. The margin is the density over "
            "the scale that the paper's regime must "
            "exceed. That regime is asymptotic: it has no constant, and more or "
            "fainter clusters need a larger margin. An aggregate that is not listed "
            "has the margin of one that is."
        )
        slices = (
            f"Slices: {self.empty:.1%} empty, {self.isolated:.1%} isolated, "
            f"{self.trimmed:.1%} would be trimmed. Their activity is "
            f"{'uneven' if self.unevenness > _UNEVEN else 'even'}: it varies by "
            f"{self.unevenness:.0%} beyond chance."
        )
        verdict = (
            f"This tensor is dense enough to be clustered, with {self.estimator}."
            if self.estimator
            else "This tensor cannot be clustered as it is, with any estimator."
        )
        texts = note, slices, self.advice, verdict
        paragraphs = (textwrap.fill(text, 79) for text in texts)
        return "\n\n".join(["\n".join(lines), *paragraphs])


def diagnose(X: Any, mode: int = 0) -> Diagnosis:
    """Report whether a tensor is dense enough to cluster, and what to try.

    It looks at density and activity alone, so it cannot tell whether there are any
    clusters to find.

    Parameters
    ----------
    X : sparse.COO, SciPy sparse array or array-like
        A tensor of order 2 or more.
    mode : int, default=0
        The mode whose slices are to be clustered.

    Returns
    -------
    Diagnosis
        The figures and the advice, which print as a short report.

    Examples
    --------
    >>> from sktbm.datasets import make_tensor_block_model
    >>> from sktbm.metrics import diagnose
    >>> parity = [[[1, 0], [0, 1]], [[0, 1], [1, 0]]]
    >>> X, _ = make_tensor_block_model((100, 100, 100), parity, 0.01, random_state=0)
    >>> diagnose(X).estimator
    'HollowSVD'
    """
    tensor = as_tensor(X, mode=mode)
    mode = check_mode(mode, tensor.order)
    check_embedding_size(tensor, mode, rank=0)
    tensor = tensor.scaled_down(tensor.safe_exponent())
    counts, sums, squares = (tensor.slice_sums(mode, power) for power in range(3))
    loads = tensor.hollow_gram(mode).loads
    trim = trim_gram(tensor, mode, loads, TrimRule(constant=3.0), warn=False)
    used, unevenness = counts > 0, 0.0
    if used.any():
        # By chance alone, the variance of a sum is the sum of its terms' squares.
        excess = max(sums[used].var() - squares[used].mean(), 0)
        unevenness = float(np.sqrt(excess) / sums[used].mean())
    margins = {
        keep: _margin(tensor.n_entries, [tensor.shape[m] for m in keep], len(counts))
        for keep in _views(tensor.order, mode)
    }
    return Diagnosis(
        tensor.shape,
        mode,
        tensor.n_entries,
        margins,
        float(np.mean(~used)),
        float(np.mean(used & (loads == 0))),
        float(trim.trimmed.mean()),
        unevenness,
        *_advise(
            margins,
            mode,
            counts.sum() / max(used.sum(), 1),
            unevenness,
            bool(loads.any()),
        ),
    )


def _views(order: int, mode: int) -> list[tuple[int, ...]]:
    """List all modes, then all but each one, then each pair with `mode`."""
    modes = range(order)
    others = [other for other in modes if other != mode]
    fewer = [tuple(m for m in modes if m != other) for other in reversed(others)]
    pairs = [tuple(sorted((mode, other))) for other in others]
    return list(dict.fromkeys([tuple(modes), *(fewer if order > 3 else []), *pairs]))


def _margin(n_entries: int, sizes: list[int], n_slices: int) -> float:
    n_cells = math.prod(map(float, sizes))
    return n_entries / max(math.sqrt(n_cells), n_slices * math.log(n_slices))


def _advise(
    margins: dict[tuple[int, ...], float],
    mode: int,
    per_slice: float,
    unevenness: float,
    is_linked: bool,
) -> tuple[str | None, str]:
    whole = max(margins, key=len)
    pair = max((keep for keep in margins if len(keep) == 2), key=margins.__getitem__)
    if per_slice < _LEAST_ENTRIES_PER_SLICE or not (is_linked or len(whole) > 2):
        return None, (
            "The slices have too few entries in common for any estimator. Gather more "
            "data, keep only the busier slices, or merge indices into coarser ones."
        )
    if unevenness > _UNEVEN:
        return "TensorBlockModel", (
            "Try TensorBlockModel. With activity this uneven, the paper's estimators "
            "would find the busy slices instead of the clusters, unless you pass "
            "normalize=True, as in HollowSVD(n_clusters, normalize=True)."
        )
    if margins[whole] >= _HOLLOW_MARGIN and is_linked:
        return "HollowSVD", (
            "Try HollowSVD: the tensor is dense enough as it is. If the clusters are "
            "faint or many, TensorBlockModel needs about half the density."
        )
    if margins[whole] >= _BLOCK_MODEL_MARGIN:
        return "TensorBlockModel", (
            "Try TensorBlockModel. The tensor is near the threshold, where HollowSVD "
            "begins to fail."
        )
    condition = (
        "The tensor is too sparse unfolded, so only clusters that survive aggregation "
        "can be found."
    )
    if margins[pair] >= _AGGREGATE_MARGIN:
        return "AggregateSVD", (
            f"Try AggregateSVD with other_mode={sum(pair) - mode}. {condition} "
            "TensorBlockModel tries all the aggregates at once."
        )
    return "TensorBlockModel", (
        f"Try TensorBlockModel, which uses all the aggregates at once. {condition}"
    )
