"""A last resort where the signal is too faint for any single eigenvector.

Near the detection threshold, the signal is spread over the first dozen eigenvectors
of each mode. Only the right mix in all modes at once lifts power iteration on the
tensor out of the noise, so many mixes are tried.
"""

import numpy as np

from sktbm._algorithms.block_model import budget
from sktbm._algorithms.block_model.model import Memberships, Problem, one_hot
from sktbm._algorithms.block_model.starts import gram_embedding
from sktbm._algorithms.embedding import degree_weights
from sktbm._algorithms.hooi import truncated_svd

_LEAST_RANK = 3
_CORE_STEPS = 3
_TENSOR_STEPS = 14
_STANDS_OUT = 1.5


def probe(problem: Problem, rng: np.random.Generator) -> Memberships:
    """Split every group in two by the strongest rank-one term that is found."""
    tensor = problem.tensor
    rank, n_trials = budget.probe_size(problem)
    weights = [degree_weights(degrees)[:, None] for degrees in problem.degrees]
    trivial = [
        _unit(w * d[:, None]) for w, d in zip(weights, problem.degrees, strict=True)
    ]

    def centred(mode: int, block: np.ndarray) -> np.ndarray:
        return block - trivial[mode] @ (trivial[mode].T @ block)

    def contract(factors: list[np.ndarray], mode: int) -> np.ndarray:
        weighted = [w * factor for w, factor in zip(weights, factors, strict=True)]
        return centred(mode, weights[mode] * tensor.contract(weighted, mode))

    embedding = gram_embedding(problem, [rank + 1] * len(problem.groups), rng)
    bases = [
        truncated_svd(centred(mode, points), rank)[0]
        if isinstance(points, np.ndarray)
        else rng.standard_normal((points.shape[0], rank)) / np.sqrt(points.shape[0])
        for mode, points in enumerate(problem.factors(embedding))
    ]
    core = (bases[0].T @ contract(bases, 0)).reshape([rank] * tensor.order)

    strengths, best = [], bases
    for trial in range(n_trials):
        used = rank - trial % max(rank - _LEAST_RANK + 1, 1)
        mixes = _mix(core[(slice(used),) * core.ndim], rng)
        vectors = [
            b[:, :used] @ mix[:, None] for b, mix in zip(bases, mixes, strict=True)
        ]
        for mode in list(range(tensor.order)) * _TENSOR_STEPS:
            image = contract(vectors, mode)
            vectors[mode] = _unit(image)
        strengths.append(np.linalg.norm(image))
        if strengths[-1] == max(strengths):
            best = vectors
        if max(strengths) > _STANDS_OUT * np.median(strengths):
            break
    return [
        one_hot(((best[modes[0]][:, 0] > 0) & (count != 1)).astype(int))
        for modes, count in problem.groups
    ]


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
