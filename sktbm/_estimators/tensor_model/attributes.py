"""The attributes of a block model that are stored compactly, and built when read."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils.validation import check_is_fitted

from sktbm._algorithms.block_model.memberships import dense_memberships, unpack
from sktbm._checks import check_memory, memory_limit
from sktbm._estimators.base import TensorEstimator
from sktbm._estimators.tensor_model import migration
from sktbm._estimators.versions import UNVERSIONED, Release
from sktbm._tensor.export import make_coo

# `dir` lists them only up to this many numbers, since a notebook reads all it lists.
_LISTED_UP_TO = 1 << 20


class BuiltOnAccess:
    """Like `property`, but a value set by a stored model or a user comes first."""

    def __init__(self, build: Callable[[Any], Any]) -> None:
        self.build = build
        self.__doc__ = build.__doc__

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        if model is None:
            return self
        check_is_fitted(model)
        return self.build(model)


class NoLiftsError(ValueError, AttributeError):
    """Like `NotFittedError`, this is both, so that `hasattr` hides a method."""


class NeedsLifts:
    """A method that only a model with lifts has, as with `available_if`."""

    def __init__(self, method: Callable[..., Any]) -> None:
        self.method = method

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        if model is not None and model.__sklearn_is_fitted__():
            model._check_lifts()
        return self.method.__get__(model, owner)


class BlockAttributes(TensorEstimator):
    """Builds the dense attributes of a block model from its sparse state."""

    mode_labels_: list[np.ndarray]
    n_clusters_: tuple[int, ...]
    _classifier: dict[str, Any]
    _core: dict[str, Any]
    _lifts: Any
    _linkages: list[np.ndarray | None]
    # For each mode, packed memberships, None, or the earlier mode that it shares.
    _memberships: list[Any]

    @BuiltOnAccess
    def memberships_(self) -> list[np.ndarray | None]:
        """For each mode, the probability of each index being in each cluster."""
        check_memory(
            self._built_sizes()["memberships_"],
            "memberships_",
            "Read mode_labels_, or call predict_memberships on fewer slices.",
        )
        built: list[np.ndarray | None] = []
        for mode, own in enumerate(self._memberships):
            if isinstance(own, tuple):
                built.append(dense_memberships(unpack(own), self._proportions(mode)))
            else:
                built.append(None if own is None else built[own])
        return built

    @BuiltOnAccess
    def core_(self) -> np.ndarray:
        """For each block, the mean of a cell at activity 1."""
        check_memory(
            self._built_sizes()["core_"], "core_", "Read sparse_core_ instead."
        )
        core = np.zeros(self.n_clusters_)
        core[tuple(self._core["coords"])] = self._core["values"]
        return core

    @BuiltOnAccess
    def sparse_core_(self) -> Any:
        """For each non-empty block, the mean of a cell at activity 1."""
        core = self._core
        return make_coo(core["coords"].copy(), core["values"].copy(), core["shape"])

    @BuiltOnAccess
    def linkage_(self) -> list[np.ndarray | None]:
        """For each mode, the tree above its clusters."""
        if migration.is_format_1(self._classifier):
            raise AttributeError(
                "This model was stored by a release that had no linkage_. Refit it."
            )
        return self._linkages

    def __dir__(self) -> list[str]:
        sizes = self._built_sizes() if self.__sklearn_is_fitted__() else {}
        most = min(_LISTED_UP_TO, memory_limit())
        return [
            name
            for name in object.__dir__(self)
            if (sizes[name] <= most if name in sizes else hasattr(self, name))
        ]

    def _migrate(self, state: dict[str, Any], release: Release) -> dict[str, Any]:
        # Release 0.2.0 wrote no version either, but has the sparse core.
        if release == UNVERSIONED and "_classifier" in state and "_core" not in state:
            return migration.add_sparse_state(state)
        if "core" in state.get("_classifier", ()):
            return state | {"_classifier": migration.as_relations(state)}
        return state

    def _check_lifts(self) -> None:
        if migration.is_format_1(self._classifier):
            raise NoLiftsError(
                "This model was stored by a release that kept no lifts. Refit it."
            )
        if self._lifts is None:
            raise NoLiftsError(
                "Negative values in the training data: a lift is defined only for "
                "counts. Fit their magnitudes, or use score."
            )

    def _built_sizes(self) -> dict[str, int]:
        shapes = [own[1] for own in self._memberships if isinstance(own, tuple)]
        return {
            "memberships_": sum(map(math.prod, shapes)),
            "core_": math.prod(self.n_clusters_),
            "sparse_core_": 0,
        }

    def _sparse_memberships(self, mode: int) -> sp.csr_array:
        own = self._memberships[mode]
        return unpack(own if isinstance(own, tuple) else self._memberships[own])

    def _proportions(self, mode: int) -> np.ndarray:
        """Give each cluster's share of the indices that are not empty."""
        is_active = np.diff(self._sparse_memberships(mode).indptr) > 0
        sizes = np.bincount(self.mode_labels_[mode], is_active)
        return sizes / sizes.sum()
