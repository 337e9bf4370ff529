"""From `n_clusters` and `shared_modes` to the groups that a block model clusters."""

from typing import Any

from sktbm._algorithms.block_model.partition import Group
from sktbm._checks import check_shared_modes, is_integer, is_sequence
from sktbm._estimators.parameters import check_cluster_count, check_one_per_mode


def check_groups(
    n_clusters: Any, shared_modes: Any, shape: tuple[int, ...], mode: int
) -> list[Group]:
    """List the groups of modes to cluster, each with its count or its level."""
    groups = check_shared_modes(shared_modes, shape)
    if is_sequence(n_clusters):
        entries = check_one_per_mode(n_clusters, len(shape))
    else:
        entries = [n_clusters] * len(shape)
    for entry in entries:
        if not (entry is None or is_integer(entry) or _is_level(entry)):
            raise ValueError(
                'n_clusters must be "auto", "finest", an integer, or one entry per '
                f"mode, each one of those or None; got {n_clusters!r}."
            )
    if is_integer(n_clusters):
        check_cluster_count(n_clusters, shape, mode)
        entries = [min(n_clusters, size) for size in shape]
    if entries[mode] is None:
        raise ValueError(
            f"n_clusters leaves mode {mode} unclustered, but it holds the samples. "
            'Give it an integer or "auto", or choose another mode.'
        )

    checked = []
    for modes in groups:
        asked = [entries[member] for member in modes]
        if all(entry is None for entry in asked):
            continue
        given = {
            check_cluster_count(e, shape, modes[0]) for e in asked if is_integer(e)
        }
        level = "finest" if "finest" in asked else "auto"
        if len(given) > 1 or None in asked:
            raise ValueError(
                f"shared_modes gives the modes {modes} one clustering, but n_clusters "
                f"asks for {asked} clusters in them. Give them the same entry."
            )
        checked.append(Group(modes, given.pop() if given else level))
    return checked


def _is_level(entry: Any) -> bool:
    return isinstance(entry, str) and entry in ("auto", "finest")
