"""What the modes, indices and clusters of a tensor are called."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sktbm._checks import check_modes, is_integer, is_sequence
from sktbm._estimators.access import sample_mode, training_shape
from sktbm._text import shorten, spell

_LONGEST_MEMBER = 32


def encode_labels(labels: Any) -> tuple[list[str], np.ndarray]:
    """Name the distinct labels in order, and number each label; any may be missing."""
    labels = np.asarray(labels)
    try:
        clusters, codes = np.unique(labels, return_inverse=True)
    except TypeError:
        clusters, codes = np.unique(list(map(spell, labels)), return_inverse=True)
    return list(map(spell, clusters)), codes


def names_per_mode(names: Any, shape: Sequence[int]) -> list[tuple[str, Any]]:
    """Give each mode a title, and the values that name its indices or None."""
    titles = [f"mode {mode}" for mode in range(len(shape))]
    if keys := _keys(names, len(shape)):
        titles, names = list(map(spell, keys)), [names[key] for key in keys]
    names = [None] * len(shape) if names is None else list(names)
    if len(names) != len(shape) or any(
        index is not None and (not hasattr(index, "__len__") or len(index) != size)
        for index, size in zip(names, shape, strict=False)
    ):
        raise ValueError(
            f"names must name every index of each mode of the shape {tuple(shape)}. "
            "Pass the dict from sktbm.io, or one sequence or None per mode."
        )
    return [
        (
            title,
            shown_names
            if shown_names is None or isinstance(shown_names, np.ndarray)
            else list(shown_names),
        )
        for title, shown_names in zip(titles, names, strict=True)
    ]


def slice_names(model: Any, names: Any) -> Any:
    """Name a model's samples, from their own names or those of all modes."""
    shape, mode = training_shape(model), sample_mode(model)
    if isinstance(names, Mapping):
        return names_per_mode(names, shape)[mode][1]
    return names_per_mode([names], [shape[mode]])[0][1]


def find_modes(modes: Any, count: int, order: int, names: Any) -> tuple[int, ...]:
    """Check `count` modes, given by position or as keys of `names`."""
    if is_sequence(modes):
        keys, found = _keys(names, order), []
        for mode in modes:
            of_mode = [at for at, key in enumerate(keys) if key == mode]
            if of_mode and not is_integer(mode):
                mode = next((at for at in of_mode if at not in found), of_mode[0])
            elif isinstance(mode, str):
                allowed = f"one of {list(names)!r}" if keys else "pass names as a dict"
                raise ValueError(
                    f"modes names {mode!r}, which is not a key of names. Give a "
                    f"position, or {allowed}."
                )
            found.append(mode)
        modes = found
    checked = check_modes(modes, order, "modes")
    if len(checked) != count:
        raise ValueError(f"modes must list {count} modes for this plot; got {modes}.")
    return checked


def telling_modes(counts: Sequence[int], count: int) -> list[int]:
    """Choose the first modes, passing over those with one cluster."""
    return sorted(sorted(range(len(counts)), key=lambda m: counts[m] == 1)[:count])


def heads(codes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Find the heaviest member of each cluster."""
    order = np.lexsort((-weights, codes))
    return order[np.unique(codes[order], return_index=True)[1]]


def name_clusters(
    clusters: list[str], codes: np.ndarray, index: Any, activity: np.ndarray
) -> list[str]:
    """Add to each cluster its most active member, and the number of the others."""
    members = [spell(index[at]) for at in heads(codes, activity)]
    if len(clusters) == len(codes):
        return members
    return [
        f"{cluster}: {shorten(member, _LONGEST_MEMBER)}" + f" +{n - 1:,}" * int(n > 1)
        for cluster, member, n in zip(
            clusters, members, np.bincount(codes), strict=True
        )
    ]


def _keys(names: Any, order: int) -> list[Any]:
    if not (isinstance(names, Mapping) and names):
        return []
    # A network's names list the nodes once, for all the leading modes.
    return [next(iter(names))] * (order - len(names)) + list(names)
