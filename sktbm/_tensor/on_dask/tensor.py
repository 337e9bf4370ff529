"""The passes on Dask: the same loops as in memory, run on each part."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, Self

import dask
import numpy as np
import scipy.sparse as sp

from sktbm._checks import check_memory
from sktbm._tensor import entrywise
from sktbm._tensor.base import Entries, Tensor
from sktbm._tensor.canonical import canonical_entries
from sktbm._tensor.collisions import find_shared_columns
from sktbm._tensor.gram import FactoredGram, HollowGram, SummedGram, build_gram
from sktbm._tensor.lazy import LazyTensor, join, map_items, map_parts
from sktbm._tensor.memory import MemoryTensor
from sktbm._tensor.on_dask.runner import Runner
from sktbm._tensor.on_dask.shuffle import group_columns
from sktbm._tensor.profiles import Profiles, add_profiles, count_bins, part_profiles
from sktbm._tensor.threads import spans

# Up to this many entries in shared columns, the eigen step runs in this process.
_LOCAL_ENTRIES = 1 << 24
# A worker adds up no more sums than this, which take it about 100 bytes each.
_WORKER_SUMS = 1 << 21
# These commute with adding up repeated cells, so they also apply to the raw source.
_LINEAR = (
    entrywise.keep_slices,
    entrywise.take_slices,
    entrywise.shift_slices,
    entrywise.scale_down,
    entrywise.transpose,
)


class DaskTensor(Tensor):
    """Entries in parts, shuffled on first use so that no column of `mode` is split.

    `source` holds the entries before the shuffle, where a cell may be repeated.
    """

    # A worker holds the grids of several parts when it adds them up.
    largest_grid = 1 << 22

    def __init__(
        self,
        source: LazyTensor,
        mode: int,
        n_threads: int,
        runner: Runner | None = None,
    ) -> None:
        self.source = source
        self.shape = source.shape
        self.mode = mode
        self.n_threads = n_threads
        self.runner = runner or Runner()

    @cached_property
    def parts(self) -> list[Any]:
        """The canonical parts, which the scheduler keeps."""
        grouped = group_columns(self.source.parts, self.shape, self.mode)
        return self.runner.keep(grouped, f"shuffle for mode {self.mode}")

    def map_entries(
        self, function: Callable[..., Entries], shape: Sequence[int] | None = None
    ) -> Self:
        """Add `function` to the tasks; it runs again in every pass."""
        is_linear = getattr(function, "func", None) in _LINEAR
        source = map_parts(function, self.source.parts if is_linear else self.parts)
        mapped = self._like(source, shape or self.shape, self.mode)
        if "parts" in vars(self):
            mapped.parts = map_parts(function, self.parts) if is_linear else source
        return mapped

    def reduce_entries(
        self, function: Callable[..., Any], combine: Callable[..., Any] = np.add
    ) -> Any:
        """Run `function` on the workers, and combine the results as a tree."""
        return self.runner.reduce(map_parts(function, self.parts), combine)

    def aggregate(self, keep: Sequence[int]) -> Self:
        """Sum within each part; the shuffle of the result does the rest."""
        summed = partial(_aggregate, shape=self.shape, keep=keep)
        shape = [self.shape[mode] for mode in keep]
        return self._like(map_parts(summed, self.source.parts), shape, mode=0)

    def transposed(self, order: Sequence[int]) -> Self:
        """Rename the modes, which needs no new shuffle."""
        shape = [self.shape[mode] for mode in order]
        renamed = self.map_entries(partial(entrywise.transpose, order=order), shape)
        renamed.mode = list(order).index(self.mode)
        return renamed

    def pair_sums(self, first: int, second: int) -> MemoryTensor:
        """Sum within each part, and thin the parts out if the total could be vast."""
        shape, most = (self.shape[first], self.shape[second]), max(_local_entries(), 1)
        parts, n_entries = self.parts, self.n_entries
        if min(math.prod(shape), n_entries) > most:
            stride = -(-n_entries // most)
            parts = map_parts(partial(entrywise.thin, stride=stride), parts)
            n_entries //= stride
        summed = partial(_aggregate, shape=self.shape, keep=(first, second))
        add = partial(_add_entries, shape=shape)
        tasks = map_parts(summed, parts)
        coords, sums = self._add_up(tasks, add, n_entries, math.prod(shape))
        return MemoryTensor(coords, sums, shape, self.n_threads)

    def hollow_gram(self, mode: int) -> HollowGram:
        """Find the shared columns on the workers, and fetch them if they are few."""
        parts = self.parts
        if mode != self.mode:
            parts = group_columns(parts, self.shape, mode)
        shared = partial(_shared_columns, shape=self.shape, mode=mode)
        blocks = self.runner.keep(map_parts(shared, parts), f"columns of mode {mode}")
        n_shared = self.runner.reduce(map_items(_count_stored, blocks), operator.add)
        if n_shared <= _local_entries():
            local = self.runner.compute(blocks, "fetch")
            return build_gram(local, self.n_entries, self.is_signed, self.n_threads)
        factored = map_items(partial(FactoredGram, is_signed=self.is_signed), blocks)
        return _RemoteGram(
            self.runner.keep(factored, "factor"), self.shape[mode], self.runner
        )

    def overlay(self, other: Tensor) -> Tensor:
        """List the parts of both; they are shuffled together on first use."""
        if isinstance(other, MemoryTensor):
            parts = [dask.delayed((other.coords, other.values), traverse=False)]
        else:
            assert isinstance(other, DaskTensor)
            parts = other.parts
        return self._like([*self.parts, *parts], self.shape, self.mode)

    def in_memory_up_to(self, n_entries: int | None = None) -> Tensor:
        """Fetch the entries if there are few."""
        if self.n_entries > (_local_entries() if n_entries is None else n_entries):
            return self
        entries = canonical_entries(
            *join(self.runner.compute(self.parts, "fetch")), self.shape
        )
        return MemoryTensor(*entries, self.shape, self.n_threads)

    def _sparse_profiles(self, bins: dict[int, np.ndarray], mode: int) -> Profiles:
        size = self.shape[mode]
        n_cells = size * math.prod(count_bins(bins))
        check_memory(
            # A sum has an index and a value, in up to three copies.
            5 * min(self.n_entries, n_cells),
            f"Summing the {size:,} slices of mode {mode} by cluster, on the client,",
            "Ask for fewer clusters with n_clusters or max_clusters.",
        )
        of_part = partial(part_profiles, bins=bins, mode=mode, size=size)
        tasks = map_parts(of_part, self.parts)
        matrix, columns = self._add_up(tasks, add_profiles, self.n_entries, n_cells)
        # What a scheduler hands back may be read-only.
        return Profiles(matrix.copy(), columns)

    def _add_up(
        self, tasks: list[Any], add: Callable[..., Any], n_entries: int, n_cells: int
    ) -> Any:
        """Add sparse sums, on the client if their total could outgrow a worker."""
        if min(n_entries, n_cells) <= _WORKER_SUMS:
            return self.runner.reduce(tasks, add)
        per_batch = max(len(tasks) * _LOCAL_ENTRIES // n_entries, 1)
        total: list[Any] = []
        for span in spans(len(tasks), per_batch):
            total = [add(*total, *self.runner.compute(tasks[span], "pass"))]
        return total[0]

    def state(self) -> dict[str, Any]:
        """Refer to the source, so that no entry is held."""
        return {"source": self.source, "mode": self.mode}

    def _like(self, parts: list[Any], shape: Sequence[int], mode: int) -> Self:
        return type(self)(LazyTensor(parts, shape), mode, self.n_threads, self.runner)


class _RemoteGram(SummedGram):
    """The sum over blocks of columns that stay on the workers."""

    def __init__(self, blocks: list[Any], size: int, runner: Runner) -> None:
        self.blocks = blocks
        self.size = size
        self.runner = runner

    def _total(self, method: str, *arguments: Any) -> Any:
        terms = map_items(operator.methodcaller(method, *arguments), self.blocks)
        # What a scheduler hands back may be read-only.
        return self.runner.reduce(terms, operator.add).copy()


def _aggregate(
    coords: np.ndarray, values: np.ndarray, *, shape: Sequence[int], keep: Sequence[int]
) -> Entries:
    summed = MemoryTensor(coords, values, shape).aggregate(keep)
    return summed.coords, summed.values


def _add_entries(*parts: Entries, shape: Sequence[int]) -> Entries:
    return canonical_entries(*join(parts), shape)


def _shared_columns(
    coords: np.ndarray, values: np.ndarray, *, shape: Sequence[int], mode: int
) -> sp.csc_array:
    part = MemoryTensor(coords, values, shape)
    blocks = find_shared_columns(part.coords, part.values, shape, mode, n_threads=1)
    return sp.hstack(blocks, format="csc")


def _count_stored(block: sp.csc_array) -> int:
    return block.nnz


def _local_entries() -> int:
    return dask.config.get("sktbm.local-entries", _LOCAL_ENTRIES)
