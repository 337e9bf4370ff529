"""A last resort where the signal is too faint for any single eigenvector.

Near the detection threshold, the signal is spread over the first dozen eigenvectors
of each hollow Gram matrix. Only the right mix in all modes at once lifts power
iteration on the tensor out of the noise, so many mixes are tried.
"""

import numpy as np

from sktbm._algorithms.block_model.marginal import Marginal
from sktbm._algorithms.block_model.partition import Group
from sktbm._algorithms.block_model.search.starts.hollow_gram import gram_embedding
from sktbm._algorithms.embedding import degree_weights
from sktbm._algorithms.hooi import truncated_svd

# Trials mix from the first few eigenvectors up to this many.
_RANKS = 2, 12
# The core of the mixes is dense, so each entry may meet only this many of its cells.
_WIDEST = 144
# Trials end at this many, or when they have covered this many entries in all.
_MOST_TRIALS = 100
_MOST_WORK = 1 << 24
# Few steps on the core, which would otherwise lead all trials to one mix.
_CORE_STEPS = 3
# A faint signal takes about ten steps on the tensor to grow out of the noise.
_TENSOR_STEPS = 14
# Noise gives all trials nearly the same strength, so this much more is a signal.
_STANDS_OUT = 1.5


def probe(
    marginal: Marginal, groups: list[Group], rng: np.random.Generator
) -> list[np.ndarray]:
    """Split every group in two by the strongest rank-one term that is found."""
    tensor = marginal.tensor
    rank = int(np.clip(_WIDEST ** (1 / (tensor.order - 1)), *_RANKS))
    n_trials = min(_MOST_WORK // tensor.n_entries + 1, min(tensor.shape), _MOST_TRIALS)
    weights = [degree_weights(degrees)[:, None] for degrees in tensor.degrees]
    trivial = [
        _unit(w * d[:, None]) for w, d in zip(weights, tensor.degrees, strict=True)
    ]

    def centred(mode: int, block: np.ndarray) -> np.ndarray:
        return block - trivial[mode] @ (trivial[mode].T @ block)

    def contract(factors: list[np.ndarray], mode: int) -> np.ndarray:
        weighted = [w * factor for w, factor in zip(weights, factors, strict=True)]
        return centred(mode, weights[mode] * tensor.contract(weighted, mode))

    bases = [rng.standard_normal((n, rank)) / np.sqrt(n) for n in tensor.shape]
    for group in groups:
        embedding = gram_embedding(marginal, group, rank + 1, rng)
        for mode in group.axes(marginal.modes):
            bases[mode] = truncated_svd(centred(mode, embedding), rank)[0]
    shortest = int(np.argmin(tensor.shape))
    core = (bases[shortest].T @ contract(bases, shortest)).reshape(
        [rank] * tensor.order
    )
    core = np.moveaxis(core, 0, shortest)

    strengths, best = [], bases
    for trial in range(n_trials):
        used = _RANKS[0] + trial % (rank - _RANKS[0] + 1)
        mixes = _mix(core[(slice(used),) * core.ndim], rng)
        vectors = [
            b[:, :used] @ mix[:, None] for b, mix in zip(bases, mixes, strict=True)
        ]
        for mode in list(range(tensor.order)) * _TENSOR_STEPS:
            image = contract(vectors, mode)
            # Unbounded, a few indices that share entries can outgrow the signal.
            vectors[mode] = _unit(np.tanh(_unit(image) * np.sqrt(len(image))))
        strengths.append(np.linalg.norm(image))
        if strengths[-1] == max(strengths):
            best = vectors
        if max(strengths) > _STANDS_OUT * np.median(strengths):
            break
    signs = (best[group.axes(marginal.modes)[0]][:, 0] > 0 for group in groups)
    return [is_positive.astype(np.intp) for is_positive in signs]


def _mix(core: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Move random vectors towards a strong rank-one term of a small dense core."""
    mixes = list(rng.standard_normal((core.ndim, len(core))))
    for mode in list(range(core.ndim)) * _CORE_STEPS:
        image = np.moveaxis(core, mode, 0)
        for other in reversed(mixes[:mode] + mixes[mode + 1 :]):
            image = image @ other
        mixes[mode] = _unit(image)
    return mixes


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (np.linalg.norm(vector) or 1)
