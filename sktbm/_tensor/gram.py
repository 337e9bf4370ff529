"""The hollow Gram matrix of an unfolding `Y`: ``Y Yᵀ`` without its diagonal."""

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from sktbm._tensor.threads import map_threads, spans

# A formed matrix of up to this many numbers is always the quicker choice.
ALWAYS_FORMED = 1 << 17
_LEAST_BLOCK = 1 << 17
_THREADS_FROM = 1 << 19


class HollowGram(ABC):
    """The products between different slices, as a linear operator.

    With ``absolute=True`` a method works on the hollow ``|Y| |Y|ᵀ`` instead.
    """

    size: int

    @abstractmethod
    def dot(self, vectors: np.ndarray, absolute: bool = False) -> np.ndarray:
        """Multiply by a vector, or by a block with one vector per column."""

    @abstractmethod
    def rows(self, indices: np.ndarray, absolute: bool = False) -> sp.csr_array:
        """Form the given rows."""

    @abstractmethod
    def row_bounds(self) -> np.ndarray:
        """Bound each row's largest absolute entry, and its number of entries."""

    @functools.cached_property
    def loads(self) -> np.ndarray:
        """The row sums of the hollow ``|Y| |Y|ᵀ``."""
        return np.maximum(self.dot(np.ones(self.size), absolute=True), 0)


class FormedGram(HollowGram):
    """The matrix itself, for columns that hold few entries each."""

    def __init__(self, columns: sp.csc_array, is_signed: bool) -> None:
        self.size = columns.shape[0]
        self.matrix = _hollow_product(columns)
        self.magnitudes = (
            _hollow_product(_magnitudes(columns)) if is_signed else self.matrix
        )

    def dot(self, vectors: np.ndarray, absolute: bool = False) -> np.ndarray:
        """Multiply by the stored matrix."""
        return (self.magnitudes if absolute else self.matrix) @ vectors

    def rows(self, indices: np.ndarray, absolute: bool = False) -> sp.csr_array:
        """Copy the given rows."""
        return (self.magnitudes if absolute else self.matrix)[indices]

    def row_bounds(self) -> np.ndarray:
        """Give the exact figures."""
        largest = self.magnitudes.max(axis=1).toarray()
        return np.stack([largest, np.diff(self.magnitudes.indptr)])


class FactoredGram(HollowGram):
    """The matrix as a product that is never formed, for crowded columns.

    ``Y Yᵀ v - d ∘ v`` would cancel to noise beside one huge entry. So `Y` is split
    into each column's largest entry `T` and the rest `R`, and the matrix is
    ``T Rᵀ + R Tᵀ + R Rᵀ - diag(R Rᵀ)``. What is subtracted is then no larger than
    what remains.
    """

    def __init__(self, columns: sp.csc_array, is_signed: bool) -> None:
        self.size = columns.shape[0]
        self.is_signed = is_signed
        is_top = np.zeros(columns.nnz, dtype=bool)
        is_top[_largest_per_column(columns)] = True
        # COO, since a loop per column stalls on columns this short and uneven.
        entries = columns.tocoo(copy=False)
        top, rest = (
            sp.coo_array(
                (entries.data[part], (entries.row[part], entries.col[part])),
                columns.shape,
            )
            for part in (is_top, ~is_top)
        )
        self.factors = top, rest, top.T, rest.T
        self.diagonal = np.bincount(rest.row, rest.data**2, self.size)

    def _factors(self, absolute: bool) -> Sequence[sp.coo_array]:
        if not (absolute and self.is_signed):
            return self.factors
        # abs(factor) would first sort the entries in place.
        top, rest = (
            sp.coo_array((np.abs(f.data), f.coords), f.shape) for f in self.factors[:2]
        )
        return top, rest, top.T, rest.T

    def dot(self, vectors: np.ndarray, absolute: bool = False) -> np.ndarray:
        """Apply the factors one after the other."""
        top, rest, top_t, rest_t = self._factors(absolute)
        from_rest = _times(rest_t, vectors)
        product = _times(rest, from_rest + _times(top_t, vectors))
        product -= (self.diagonal * vectors.T).T
        product += _times(top, from_rest)
        return product

    def rows(self, indices: np.ndarray, absolute: bool = False) -> sp.csr_array:
        """Multiply the given rows of `Y` by all the others."""
        top, rest, *_ = self._factors(absolute)
        columns = top.tocsr() + rest.tocsr()
        return _without_own(columns[indices] @ columns.T, indices)

    def row_bounds(self) -> np.ndarray:
        """Suppose that one slice holds the largest entry of every column."""
        top, rest, *_ = self._factors(absolute=True)
        counts = np.bincount(rest.col, minlength=rest.shape[1])
        largest = _times(rest, top.data) + _times(top, top.data)
        partners = (np.bincount(f.row, counts[f.col], self.size) for f in (top, rest))
        return np.stack([largest, sum(partners)])


class SummedGram(HollowGram):
    """The sum over blocks of columns, which threads work on side by side."""

    def __init__(self, blocks: Sequence[HollowGram], n_threads: int) -> None:
        self.size = blocks[0].size
        self.blocks = blocks
        self.n_threads = n_threads

    def _total(self, method: str, *arguments: Any) -> Any:
        call = operator.methodcaller(method, *arguments)
        terms = map_threads(call, self.blocks, self.n_threads)
        return functools.reduce(operator.add, terms)

    def dot(self, vectors: np.ndarray, absolute: bool = False) -> np.ndarray:
        """Add up the blocks' products."""
        return self._total("dot", vectors, absolute)

    def rows(self, indices: np.ndarray, absolute: bool = False) -> sp.csr_array:
        """Add up the blocks' rows."""
        return self._total("rows", indices, absolute)

    def row_bounds(self) -> np.ndarray:
        """Add up the blocks' bounds."""
        return self._total("row_bounds")


def build_gram(
    blocks: list[sp.csc_array], n_entries: int, is_signed: bool, n_threads: int
) -> HollowGram:
    """Choose between the two forms from the counts of the shared columns."""
    n_shared = sum(block.nnz for block in blocks)
    n_pairs = sum(
        np.square(np.diff(block.indptr), dtype=float).sum() for block in blocks
    )
    n_pairs -= n_shared
    n_stored = min(n_pairs, blocks[0].shape[0] ** 2)
    is_small = n_stored <= max(ALWAYS_FORMED, n_entries / 2)
    if is_small and n_pairs <= max(ALWAYS_FORMED, 8 * n_shared):
        return FormedGram(sp.hstack(blocks, format="csc"), is_signed)
    # Applying a block costs a vector per slice, so a block needs many more entries.
    n_merged = max(n_shared // max(_LEAST_BLOCK, 8 * blocks[0].shape[0]), 1)

    def factor(span: slice) -> FactoredGram:
        # Blocks are let go as they are factored, which halves the peak memory.
        merged = sp.hstack(blocks[span], format="csc")
        blocks[span] = [None] * (span.stop - span.start)
        return FactoredGram(merged, is_signed)

    n_threads = n_threads if n_shared >= _THREADS_FROM else 1
    groups = spans(len(blocks), -(-len(blocks) // n_merged))
    factored = map_threads(factor, groups, n_threads)
    return SummedGram(factored, n_threads) if len(factored) > 1 else factored[0]


def _times(matrix: sp.coo_array, vectors: np.ndarray) -> np.ndarray:
    # A COO array with one row gives a scalar for a vector.
    return np.reshape(matrix @ vectors, (matrix.shape[0], *vectors.shape[1:]))


def _magnitudes(columns: sp.csc_array) -> sp.csc_array:
    # abs(columns) would first sort the indices in place.
    return sp.csc_array(
        (np.abs(columns.data), columns.indices, columns.indptr), shape=columns.shape
    )


def _hollow_product(columns: sp.csc_array) -> sp.csr_array:
    return _without_own(columns.tocsr() @ columns.T, np.arange(columns.shape[0]))


def _without_own(products: sp.csr_array, slices: np.ndarray) -> sp.csr_array:
    """Remove from each row the product of its slice with itself."""
    owners = np.repeat(slices.astype(products.indices.dtype), np.diff(products.indptr))
    products.data[products.indices == owners] = 0
    products.eliminate_zeros()
    return products


def _largest_per_column(columns: sp.csc_array) -> np.ndarray:
    """Find where each column, none of them empty, stores its largest magnitude."""
    starts = columns.indptr[:-1]
    magnitudes = np.abs(columns.data)
    if not len(starts) or magnitudes.min() == magnitudes.max():
        return starts
    largest = np.repeat(
        np.maximum.reduceat(magnitudes, starts), np.diff(columns.indptr)
    )
    places = np.flatnonzero(magnitudes == largest)
    return places[np.searchsorted(places, starts)]
