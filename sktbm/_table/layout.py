"""The arguments of `from_frame`, checked against a table's column names alone."""

from collections.abc import Hashable, Mapping, Sequence, Set
from typing import Any, NamedTuple

from sktbm._checks import check_option, check_shared_modes, is_sequence


class Layout(NamedTuple):
    """The part that each column plays in the tensor."""

    modes: tuple[Hashable, ...]
    values: Hashable | None
    # Positions in `modes` that have one index; an unshared mode is a group of one.
    groups: tuple[tuple[int, ...], ...]
    symmetric: bool

    @property
    def columns(self) -> list[Hashable]:
        """The columns to read, each once."""
        weights = () if self.values is None else (self.values,)
        return list(dict.fromkeys(self.modes + weights))

    @property
    def roles(self) -> tuple[tuple[int, ...], ...]:
        """The modes by their role; the ends of an undirected tie have the same."""
        if self.symmetric:
            return self.groups
        return tuple((mode,) for mode in range(len(self.modes)))

    def names(self, modes: Sequence[int]) -> list[Hashable]:
        """List the columns of some modes."""
        return [self.modes[mode] for mode in modes]

    def group_of(self, mode: int) -> tuple[int, ...]:
        """Give the modes that have the index of `mode`."""
        return next(group for group in self.groups if mode in group)

    def mode_of(self, column: Any, argument: str) -> int:
        """Find the mode of a column that `argument` names."""
        position = {name: mode for mode, name in enumerate(self.modes)}
        if not isinstance(column, Hashable) or column not in position:
            raise ValueError(
                f"{argument} names {column!r}, which is not one of the model's "
                f"columns. Choose from {list(self.modes)!r}."
            )
        return position[column]


def check_layout(
    columns: Sequence[Hashable],
    modes: Any,
    *,
    values: Any = None,
    shared_modes: Any = None,
    symmetric: bool = False,
    names: Any = None,
    argument: str = "modes",
) -> Layout:
    """Check the arguments of `from_frame` for a table that has `columns`."""
    message = (
        f"{argument} must be a list of two or more distinct columns; got {modes!r}."
    )
    if not is_sequence(modes) or isinstance(modes, Set):
        raise TypeError(message)
    modes = tuple(modes)
    for column in modes:
        check_column(column, columns, argument)
    if len(set(modes)) < max(len(modes), 2):
        raise ValueError(message)
    if values is not None:
        check_column(values, columns, "values")
    groups = _check_groups(shared_modes, modes)
    check_option(symmetric, "symmetric", (False, True))
    if symmetric and len(groups) == len(modes):
        raise ValueError(
            "symmetric=True needs shared_modes, to know which columns to mirror. "
            f"Pass, for example, shared_modes={list(modes[:2])!r}."
        )
    if names is not None:
        _check_names(names, modes)
    return Layout(modes, values, groups, bool(symmetric))


def check_column(column: Any, columns: Sequence[Hashable], argument: str) -> None:
    """Raise unless the table has just one such column, which `argument` names."""
    if not isinstance(column, Hashable):
        raise TypeError(
            f"{argument} must refer to a column by its name; got a "
            f"{type(column).__name__}. Put the data in the table and pass its name."
        )
    count = sum(name == column for name in columns if _alike(name, column))
    if count == 0:
        listed = ", ".join(map(repr, columns[:20])) + ", ..." * (len(columns) > 20)
        raise ValueError(
            f"The table has no column {column!r}, which {argument} names. "
            f"Choose from [{listed}]."
        )
    if count > 1:
        raise ValueError(
            f"The table has {count} columns named {column!r}. Rename all but one."
        )


def _alike(first: Any, second: Any) -> bool:
    # A NumPy scalar would compare with each level of a pandas MultiIndex label.
    return isinstance(first, tuple) == isinstance(second, tuple)


def _check_groups(
    shared_modes: Any, modes: tuple[Hashable, ...]
) -> tuple[tuple[int, ...], ...]:
    position = {column: mode for mode, column in enumerate(modes)}
    named = []

    def to_positions(item: Any) -> Any:
        if isinstance(item, Hashable) and item in position:
            named.append(item)
            return position[item]
        return list(map(to_positions, item)) if is_sequence(item) else None

    message = (
        f"shared_modes must list two or more of the columns {list(modes)!r}, or "
        f"several such groups, with no column twice; got {shared_modes!r}."
    )
    if shared_modes is not None and not is_sequence(shared_modes):
        raise TypeError(message)
    try:
        groups = check_shared_modes(to_positions(shared_modes), (1,) * len(modes))
    except (TypeError, ValueError):
        raise ValueError(message) from None
    if len(named) != sum(len(group) for group in groups if len(group) > 1):
        raise ValueError(message)
    return tuple(groups)


def _check_names(names: Any, modes: tuple[Hashable, ...]) -> None:
    advice = "Pass the names that from_frame returned for the training table."
    if not isinstance(names, Mapping):
        raise TypeError(f"names must be a dict; got a {type(names).__name__}. {advice}")
    for column in modes[1:]:
        if column not in names:
            raise ValueError(f"names has no entry for column {column!r}. {advice}")
        index = names[column]
        flat = is_sequence(index) and getattr(index, "ndim", 1) == 1
        if not flat or isinstance(index, Set | Mapping):
            raise TypeError(
                f"names[{column!r}] must be a list or 1-D array of keys. {advice}"
            )
