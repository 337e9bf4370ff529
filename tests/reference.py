"""The paper's formulas written out densely, and the tensors that tests share."""

import numpy as np
from scipy.spatial.distance import pdist

from sktbm.datasets import make_tensor_block_model
from sktbm.metrics import misclassification_rate

PARITY = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]]], dtype=float)
DIAGONAL = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]]], dtype=float)
NOISY = 0.5 + PARITY / 2


def planted(core, c, n=1000, seed=0, **options):
    """Sample an n x n x n tensor at density c * n ** -1.5."""
    return make_tensor_block_model(
        (n,) * 3, core, c * n**-1.5, random_state=seed, **options
    )


def accuracy(truth, labels):
    return 1 - misclassification_rate(truth, labels)


def random_tensor(shape, seed, density=0.4, signed=True):
    """Draw a dense array with zeros, and slices of uneven weight in every mode."""
    rng = np.random.default_rng(seed)
    array = rng.normal(size=shape) * (rng.random(shape) < density)
    for mode in range(len(shape)):
        np.moveaxis(array, mode, 0)[seed % shape[mode]] *= 3
    return array if signed else np.abs(array)


def unfolding(array, mode):
    return np.moveaxis(array, mode, 0).reshape(array.shape[mode], -1)


def hollow_gram(matrix):
    gram = matrix @ matrix.T
    np.fill_diagonal(gram, 0)
    return gram


def loads(array, mode):
    return hollow_gram(np.abs(unfolding(array, mode))).sum(axis=1)


def leading(matrix, rank):
    values, vectors = np.linalg.eigh(matrix)
    order = np.argsort(-np.abs(values))[:rank]
    return values[order], vectors[:, order]


def contraction(array, factors, mode):
    for other, factor in enumerate(factors):
        if other != mode:
            array = np.moveaxis(np.tensordot(array, factor, (other, 0)), -1, other)
    return unfolding(array, mode)


def modularity(matrix, labels):
    gram = hollow_gram(np.hstack([np.maximum(matrix, 0), np.maximum(-matrix, 0)]))
    degrees = gram.sum(axis=1)
    surplus = gram - np.outer(degrees, degrees) / degrees.sum()
    return surplus[labels[:, None] == labels].sum() / degrees.sum()


def assert_same_geometry(actual, expected):
    """Compare two sets of points up to rotation and reflection."""
    distances = pdist(expected)
    np.testing.assert_allclose(pdist(actual), distances, atol=1e-7 * distances.max())


def add_hubs(X, n_hubs, n_extra, seed):
    """Give the first slices of a 3-way COO random extra entries."""
    rng = np.random.default_rng(seed)
    hubs = np.repeat(np.arange(n_hubs), n_extra)
    extra = [hubs, *(rng.integers(size, size=len(hubs)) for size in X.shape[1:])]
    return type(X)(np.hstack([X.coords, extra]), 1, shape=X.shape)


def take(X, rows):
    """Cut a range of slices from axis 0 of a COO, whose own indexing compiles."""
    wanted = (X.coords[0] >= rows.start) & (X.coords[0] < rows.stop)
    coords = X.coords[:, wanted]
    coords[0] -= rows.start
    return type(X)(coords, X.data[wanted], shape=(len(rows), *X.shape[1:]))
