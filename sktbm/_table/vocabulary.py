"""What a model keeps of a table's columns: the values or bins that each has had."""

import functools
import operator
from bisect import bisect_left
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sktbm._table.backends import ArrayTable, as_python
from sktbm._table.bins import Bins, check_rule, is_same_rule, length_of
from sktbm._table.choice import NEARLY_ALL, choose_bins
from sktbm._table.column_stats import ColumnStats
from sktbm._table.encoding import encode
from sktbm._table.index import Factorized, locate, sort_keys, union
from sktbm._table.layout import Layout
from sktbm._table.misreads import (
    find_near_match,
    find_new_fraction,
    have_lost_digits,
)
from sktbm._table.parts import Part, Table, itemwise
from sktbm._table.scales import Column
from sktbm._tensor.export import index_dtype
from sktbm._text import MISSING, spell


class Vocabulary(NamedTuple):
    """The sorted keys of a column, then the missing value if it occurs.

    `n_rows` and `weights` have a total for each key, and always one for the missing.
    """

    bins: Bins | None
    keys: np.ndarray
    n_rows: np.ndarray
    weights: np.ndarray

    @classmethod
    def of_column(
        cls, column: Column, bins: Bins | None, weights: np.ndarray | None
    ) -> "Vocabulary":
        """Count one part's rows; without `weights`, each weighs 1."""
        distinct, codes = column.keys(bins)
        keys, ranks = sort_keys(distinct)

        def total(terms: np.ndarray | None) -> np.ndarray:
            sums = np.bincount(codes + 1, terms, len(distinct) + 1)
            return np.bincount(np.append(len(keys), ranks), sums)

        n_rows = total(None)
        return cls(bins, keys, n_rows, n_rows if weights is None else total(weights))

    @property
    def size(self) -> int:
        """The number of indices."""
        return len(self.keys) + bool(self.n_rows[-1])

    @property
    def is_nearly_unique(self) -> bool:
        """Whether the values are like the ids of rows, which do not recur."""
        return bool(self.size > NEARLY_ALL * self.n_rows.sum())

    def joined(self, other: "Vocabulary", what: str) -> "Vocabulary":
        """Add the rows of another; `what` names their source in errors."""
        keys = union([self.keys, other.keys], what)
        places = np.concatenate(
            [
                np.append(locate(side.keys, keys, what), len(keys))
                for side in (self, other)
            ]
        )
        n_rows = np.bincount(places, np.append(self.n_rows, other.n_rows))
        weights = np.bincount(places, np.append(self.weights, other.weights))
        return Vocabulary(self.bins, keys, n_rows, weights)

    def positions(self, column: Column) -> np.ndarray:
        """Give each row's index, which is `size` for a value that was never seen."""
        keys, codes = column.keys(self.bins)
        return self._indices(keys, column.name, column.warn)[codes]

    def find(
        self, other: "Vocabulary", name: Hashable, warn: bool = True
    ) -> np.ndarray:
        """Do the same for each index of another vocabulary of the column `name`."""
        say = Column(None, name).warn if warn else len
        return self._indices(other.keys, name, say)[: other.size]

    def index_of(self, value: Any, name: Hashable) -> int:
        """Find one value of the column `name`, or a bin by what stands for it."""
        value = as_python(value)
        if self.bins and (index := self._listed_as(value)) is not None:
            return index
        found = self.size
        # A value of another type is as unknown as any.
        with suppress(TypeError, ValueError):
            row = ArrayTable(np.fromiter([value], object)[:, None])
            keys, codes = Column(row, 0).keys(self.bins)
            if len(keys) and isinstance(keys[0], str):
                # Hashing a million texts would take longer than all the rest.
                at = bisect_left(self.keys, keys[0])
                found = at if self.keys[at : at + 1].tolist() == [keys[0]] else found
            else:
                found = int(self._indices(keys, name, len)[codes[0]])
        if found == self.size:
            raise ValueError(
                f"Column {name!r} had no value {value!r} in fit. Give one that it had, "
                f"such as {self.values()[:1].tolist()[0]!r}. To place a new value by "
                "its rows, use embedding(column, frame)."
            )
        return found

    def _listed_as(self, value: Any) -> int | None:
        """Find a bin by its name, or by its start on the local clock."""
        listed = self.values()
        if listed.dtype.kind == "M":
            if not isinstance(value, date | np.datetime64) or getattr(
                value, "tzinfo", None
            ):
                return None
            value = np.array(value, "M8[us]")
        elif not isinstance(value, str):
            return None
        matches = np.flatnonzero((listed == value).filled(False))
        return int(matches[0]) if len(matches) else None

    def _indices(
        self, keys: np.ndarray, name: Hashable, warn: Callable[[str], Any]
    ) -> np.ndarray:
        if keys.dtype.kind == "f" and self.keys.dtype.kind in "iu":
            keys = _as_ids(keys, warn)
        found = locate(keys, self.keys, f"Column {name!r}, now and in fit")
        if (fraction := find_new_fraction(keys[found < 0], self.keys)) is not None:
            warn(
                "held whole numbers in fit, which were kept as ids, so values such as "
                f"{spell(fraction)} count as new. If it holds amounts, give it a count "
                "or edges in bins, and fit again."
            )
        elif pair := find_near_match(keys, found >= 0, self.keys):
            warn(
                "has values that count as new, though most differ from those of fit "
                f"only in form, as {pair[0]!r} does from {pair[1]!r}. Write them as in "
                "fit: with the same spaces, letter case, leading zeros and type."
            )
        # The missing value comes after the keys, whether it was seen or not.
        indices = np.append(np.where(found < 0, self.size, found), len(self.keys))
        return indices.astype(index_dtype(self.size))

    def values(self) -> np.ma.MaskedArray:
        """Give what stands for each index in a table, masked if it is missing."""
        values = self.keys if self.bins is None else self.bins.values(self.keys)
        padded = np.concatenate([values, values[:1] if len(values) else [None]])
        mask = np.arange(self.size) == len(values)
        return np.ma.MaskedArray(padded[: self.size], mask)

    def name(self, index: int) -> str:
        """Spell one index."""
        if index == len(self.keys):
            return MISSING
        key = self.keys[index]
        return spell(key) if self.bins is None else self.bins.name(int(key))

    def state(self) -> tuple[Any, ...]:
        """Give plain values, for `restore`."""
        return (self.bins and tuple(self.bins), *self[1:])

    @classmethod
    def restore(cls, state: Sequence[Any]) -> "Vocabulary":
        """Undo `state`."""
        return cls(state[0] and Bins(*state[0]), *state[1:])


def check_bins(bins: Any, layout: Layout) -> dict[int, Any]:
    """Give the rule of each mode that has one; shared columns have the same."""
    if bins is not None and not isinstance(bins, Mapping):
        raise TypeError(
            f"bins must be a dict by column, or None; got {bins!r}. Put each rule "
            f"under the name of its column, one of {list(layout.modes)!r}."
        )
    rules = {
        layout.mode_of(column, "bins"): check_rule(rule, column)
        for column, rule in (bins or {}).items()
    }
    for group in layout.groups:
        if given := [rules[mode] for mode in group if mode in rules]:
            if not all(is_same_rule(given[0], other) for other in given):
                raise ValueError(
                    f"bins differ among the shared columns {layout.names(group)!r}, "
                    "which have one set of values. Give bins for one of them."
                )
            rules |= dict.fromkeys(group, given[0])
    return rules


def settle_bins(
    table: Table, rules: dict[int, Any]
) -> tuple[list[Bins | None], list[int]]:
    """Give each mode its bins, by its rule or else by its values.

    Second come the modes whose times were put into a week unasked, though they span
    months.
    """
    layout = table.layout
    is_open = [rules.get(mode, "") is not None for mode in range(len(layout.modes))]
    all_stats = table.reduce(partial(_column_stats, is_open), itemwise(operator.add))
    bins: dict[int, Bins | None] = {}
    folded = []
    for group in layout.groups:
        stats = functools.reduce(operator.add, (all_stats[mode] for mode in group))
        what = f"Column {' and '.join(map(repr, layout.names(group)))}"
        chosen = choose_bins(stats, rules.get(group[0]), what)
        bins |= dict.fromkeys(group, chosen)
        if chosen and chosen.period == 168 and group[0] not in rules:
            first, last = stats.readings.get(chosen.form, stats).span
            folded += group[:1] * (last - first > length_of("3mo"))
    return [bins[mode] for mode in range(len(layout.modes))], folded


def count_columns(table: Table, bins: dict[int, Bins | None]) -> list[Vocabulary]:
    """Give the modes that `bins` lists a vocabulary each."""
    names = table.layout.names(list(bins))
    return table.reduce(partial(_count, bins), partial(_join_each, names))


def share(vocabularies: Sequence[Vocabulary], names: Sequence[Any]) -> Vocabulary:
    """Give the columns of a group one vocabulary."""
    what = f"The shared columns {names!r}"
    return functools.reduce(lambda a, b: a.joined(b, what), vocabularies)


def share_all(vocabularies: Sequence[Vocabulary], layout: Layout) -> list[Vocabulary]:
    """Give every column the vocabulary of its group."""
    shared = {
        group: share([vocabularies[mode] for mode in group], layout.names(group))
        for group in layout.groups
    }
    return [shared[layout.group_of(mode)] for mode in range(len(vocabularies))]


def positions(vocabularies: Sequence[Vocabulary], part: Part) -> list[np.ndarray]:
    """Give each row's index in each mode."""
    pairs = zip(vocabularies, part.columns, strict=True)
    return [vocabulary.positions(column) for vocabulary, column in pairs]


def entries(vocabularies: Sequence[Vocabulary], part: Part) -> Any:
    """Give the coordinates and values of training rows, as `from_frame` would."""
    if not part.layout.symmetric:
        return unmirrored_entries(vocabularies, part)
    indices = [np.arange(seen.size) for seen in vocabularies]
    columns = list(map(Factorized, indices, positions(vocabularies, part)))
    names = dict(zip(part.layout.modes, indices, strict=True))
    return encode(part.table, part.layout, names, columns)[:2]


def unmirrored_entries(vocabularies: Sequence[Vocabulary], part: Part) -> Any:
    """Give one entry for each training row."""
    return np.array(positions(vocabularies, part)), part.weights


def _column_stats(is_open: list[bool], part: Part) -> list[ColumnStats]:
    pairs = zip(part.columns, is_open, strict=True)
    return [
        column.stats() if is_needed else ColumnStats("other")
        for column, is_needed in pairs
    ]


def _count(bins: dict[int, Bins | None], part: Part) -> list[Vocabulary]:
    weights = None if part.layout.values is None else part.weights
    return [Vocabulary.of_column(part.columns[m], bins[m], weights) for m in bins]


def _join_each(names: list[Hashable], first: Any, second: Any) -> list[Vocabulary]:
    return [
        left.joined(right, f"Column {name!r}")
        for name, left, right in zip(names, first, second, strict=True)
    ]


def _as_ids(numbers: np.ndarray, warn: Callable[[str], Any]) -> np.ndarray:
    """Turn back the integers that a gap in their column has made floats."""
    if (numbers != np.floor(numbers)).any() or not np.isfinite(numbers).all():
        return numbers
    if have_lost_digits(numbers):
        warn(
            "held integers in fit, and now holds floats too large to keep every digit, "
            "so they may stand for other ids. Read it as nullable integers or as text."
        )
        return numbers
    return numbers.astype(np.int64)
