"""Find the columns of an unfolding that hold more than one entry.

Only these add to the hollow Gram matrix, and in a sparse tensor they are few.
Along the last mode, canonical order has them side by side. Otherwise small inputs
are sorted, and large ones are dealt into cache-sized buckets by a hash of
the column, so that no general sort is needed and no index is flattened.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from sktbm._tensor.canonical import sort_cells
from sktbm._tensor.compiler import compiled
from sktbm._tensor.export import index_dtype
from sktbm._tensor.sums import GOLDEN, MIX_FIRST
from sktbm._tensor.threads import map_threads, spans

# Below this, sorting is quicker than loading the compiled loops.
COMPILE_FROM = 1 << 18
_RUN = 1 << 16
_BUCKET_BITS = 14
_N_BLOCKS = 16


def find_shared_columns(
    coords: np.ndarray,
    values: np.ndarray,
    shape: Sequence[int],
    mode: int,
    n_threads: int,
    is_sorted: bool = False,
) -> list[sp.csc_array]:
    """Return the shared columns of the unfolding, in one or more blocks."""
    others = np.array([other for other in range(len(shape)) if other != mode])
    count = len(values)

    def gather(members: np.ndarray, starts: np.ndarray) -> sp.csc_array:
        dtype = index_dtype(shape[mode], len(members))
        return sp.csc_array(
            (
                values[members].astype(np.float64, copy=False),
                coords[mode][members].astype(dtype, copy=False),
                starts.astype(dtype),
            ),
            shape=(shape[mode], len(starts) - 1),
        )

    # Crowded columns go the general way, which cuts them into blocks for threads.
    if is_sorted and mode == len(shape) - 1 and 0 < 4 * count < math.prod(shape[:-1]):
        return [gather(*_runs_in_order(coords[:-1], n_threads))]
    if count < COMPILE_FROM:
        order, is_start = sort_cells(coords[others], [shape[m] for m in others])
        shared = ~(is_start & np.append(is_start[1:], True))
        return [
            gather(order[shared], np.flatnonzero(np.append(is_start[shared], True)))
        ]

    bits = min(max(count.bit_length() - _BUCKET_BITS, 4), 12)
    runs = spans(count, _RUN)
    records = np.empty(count, dtype=np.uint64)
    offsets = np.zeros((len(runs), (1 << bits) + 1), dtype=np.int64)

    def deal(run: slice) -> None:
        places, hashes = offsets[run.start // _RUN], np.empty_like(records[run])
        _deal(coords, others, run.start, bits, hashes, records[run], places)

    map_threads(deal, runs, n_threads)
    bucket_sizes = np.diff(offsets.sum(axis=0))

    def match(buckets: slice) -> sp.csc_array:
        sizes = bucket_sizes[buckets]
        members = np.empty(sizes.sum(), dtype=np.int64)
        starts = np.empty(len(members) // 2 + 1, dtype=np.int64)
        largest = int(sizes.max())
        n_columns = _match(
            coords,
            others,
            records,
            offsets,
            buckets.start,
            buckets.stop,
            np.empty((3, largest + 1), dtype=np.int64),
            np.empty(2 << largest.bit_length(), dtype=np.int64),
            np.empty(8 << min(largest.bit_length(), 18), dtype=np.uint8),
            members,
            starts,
        )
        return gather(members[: starts[n_columns]], starts[: n_columns + 1])

    return map_threads(match, spans(1 << bits, (1 << bits) // _N_BLOCKS), n_threads)


def _runs_in_order(
    columns: np.ndarray, n_threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """List the entries of each shared column, where these already lie side by side."""

    def repeats(span: slice) -> np.ndarray:
        block = columns[:, span.start : span.stop + 1]
        return np.flatnonzero((block[:, 1:] == block[:, :-1]).all(axis=0)) + span.start

    followed = np.concatenate(
        map_threads(repeats, spans(columns.shape[1], 4 * _RUN), n_threads)
    )
    first = np.flatnonzero(np.diff(followed, prepend=-2) > 1)
    members = np.insert(followed + 1, first, followed[first])
    return members, np.append(first + np.arange(len(first)), len(members))


@compiled
def _deal(
    coords: np.ndarray,
    others: np.ndarray,
    first: int,
    bits: int,
    hashes: np.ndarray,
    records: np.ndarray,
    offsets: np.ndarray,
) -> None:
    """Group one run of entries by bucket.

    A record is 32 bits of the column's hash above the entry's place in the run.
    Bucket `b` ends up in ``records[offsets[b]:offsets[b + 1]]``.
    """
    count = len(records)
    # In stretches that stay in the fastest cache from one mode to the next.
    for start in range(0, count, 1024):
        stretch = hashes[start : start + 1024]
        for place in range(len(stretch)):
            stretch[place] = GOLDEN
        for mode in others:
            indices = coords[mode, first + start :]
            for place in range(len(stretch)):
                state = (stretch[place] ^ np.uint64(indices[place])) * MIX_FIRST
                stretch[place] = (state ^ (state >> np.uint64(32))) * GOLDEN
    shift = np.uint64(64 - bits)
    for place in range(count):
        offsets[hashes[place] >> shift] += 1
    for bucket in range(1, len(offsets)):
        offsets[bucket] += offsets[bucket - 1]
    for place in range(count - 1, -1, -1):
        target = hashes[place] >> shift
        offsets[target] -= 1
        tag = (hashes[place] >> np.uint64(20)) << np.uint64(32)
        records[np.uint64(offsets[target])] = tag | np.uint64(place)


@compiled
def _match(
    coords: np.ndarray,
    others: np.ndarray,
    records: np.ndarray,
    offsets: np.ndarray,
    first_bucket: int,
    last_bucket: int,
    scratch: np.ndarray,
    table: np.ndarray,
    seen: np.ndarray,
    members: np.ndarray,
    starts: np.ndarray,
) -> int:
    """List the entries of each shared column in some buckets; count the columns.

    Column `c` ends up in ``members[starts[c]:starts[c + 1]]``.
    """
    tags, entries, links = scratch[0], scratch[1], scratch[2]
    seen_mask = np.uint64(len(seen) - 1)
    n_columns = n_members = 0
    for bucket in range(first_bucket, last_bucket):
        # A filter without branches drops most entries that are alone in a column.
        for slot in range(len(seen)):
            seen[slot] = 0
        for run in range(len(offsets)):
            base = run * _RUN
            for record in records[
                base + offsets[run, bucket] : base + offsets[run, bucket + 1]
            ]:
                cell = (record >> np.uint64(32)) & seen_mask
                seen[cell] = (seen[cell] << 1) | 1
        count = 0
        for run in range(len(offsets)):
            base = run * _RUN
            for record in records[
                base + offsets[run, bucket] : base + offsets[run, bucket + 1]
            ]:
                tag = record >> np.uint64(32)
                tags[np.uint64(count)] = tag
                entries[np.uint64(count)] = base + np.int64(np.uint32(record))
                count += seen[tag & seen_mask] > 1

        # A hash table chains the rest by column. Equal tags are checked exactly.
        size, shift = 1, 32
        while size < 2 * count:
            size, shift = 2 * size, shift - 1
        for slot in range(size):
            table[slot] = -1
        for item in range(count):
            slot = tags[item] >> shift
            while table[slot] >= 0:
                same = tags[table[slot]] == tags[item]
                if same:
                    ours, theirs = entries[item], entries[table[slot]]
                    for mode in others:
                        same &= coords[mode, ours] == coords[mode, theirs]
                if same:
                    break
                slot = (slot + 1) & (size - 1)
            links[item] = table[slot]
            table[slot] = item

        for item in table[:size]:
            if item >= 0 and links[item] >= 0:
                starts[n_columns] = n_members
                n_columns += 1
                while item >= 0:
                    members[n_members] = entries[item]
                    n_members += 1
                    item = links[item]
    starts[n_columns] = n_members
    return n_columns
