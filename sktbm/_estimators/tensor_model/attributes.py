"""The attributes of a block model that are stored compactly, and built when read."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sktbm._algorithms.fitted.embedding import Embedding
from sktbm._algorithms.fitted.expectation import Means
from sktbm._algorithms.fitted.lifts import Lifts
from sktbm._algorithms.fitted.model import FittedModel
from sktbm._algorithms.fitted.stored import from_state
from sktbm._checks import check_memory, memory_limit
from sktbm._estimators.base import TensorEstimator
from sktbm._estimators.migration import tensor_state
from sktbm._estimators.versions import Release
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
            model._lifts()
        return self.method.__get__(model, owner)


class BlockAttributes(TensorEstimator):
    """Builds the dense attributes of a block model from its sparse state."""

    mode_labels_: list[np.ndarray]
    n_clusters_: tuple[int, ...]
    # A `FittedModel` and its `Means`, in stored form.
    _model: dict[str, Any]
    _means: dict[str, Any]

    @BuiltOnAccess
    def memberships_(self) -> list[np.ndarray | None]:
        """For each mode, the probability of each index being in each cluster."""
        check_memory(
            self._built_sizes()["memberships_"],
            "memberships_",
            "Read mode_labels_, or call predict_memberships on fewer slices.",
        )
        built: dict[int, np.ndarray] = {}
        clusterings = self._fitted().clusterings
        for clustering in clusterings:
            # Shared modes have the same labels, and get the same array.
            if (
                clustering.memberships is not None
                and id(clustering.labels) not in built
            ):
                built[id(clustering.labels)] = clustering.dense(clustering.memberships)
        return [built.get(id(clustering.labels)) for clustering in clusterings]

    @BuiltOnAccess
    def core_(self) -> np.ndarray:
        """For each block, the mean of a cell at activity 1."""
        check_memory(
            self._built_sizes()["core_"], "core_", "Read sparse_core_ instead."
        )
        core, blocks = np.zeros(self.n_clusters_), self._fitted_means().core
        core[tuple(blocks.coords)] = blocks.values
        return core

    @BuiltOnAccess
    def sparse_core_(self) -> Any:
        """For each non-empty block, the mean of a cell at activity 1."""
        core = self._fitted_means().core
        return make_coo(core.coords.copy(), core.values.copy(), core.shape)

    @BuiltOnAccess
    def linkage_(self) -> list[np.ndarray | None]:
        """For each mode, the tree above its clusters."""
        if not (model := self._fitted()).has_trees:
            raise AttributeError(
                "This model was stored by a release that had no linkage_. Refit it."
            )
        return [clustering.linkage for clustering in model.clusterings]

    @BuiltOnAccess
    def embedding_(self) -> np.ndarray:
        """For each slice along `mode`, its point."""
        if not (embedding := self._embedding()):
            raise AttributeError(
                "This model was stored by a release that had no embedding_. Refit it."
            )
        advice = "Fit on the slices that have entries."
        check_memory(self._built_sizes()["embedding_"], "embedding_", advice)
        return embedding.at(np.arange(self._shape[self._mode]))

    def __dir__(self) -> list[str]:
        sizes = self._built_sizes() if self.__sklearn_is_fitted__() else {}
        most = min(_LISTED_UP_TO, memory_limit())
        return [
            name
            for name in object.__dir__(self)
            if (sizes[name] <= most if name in sizes else hasattr(self, name))
        ]

    def _migrate(self, state: dict[str, Any], release: Release) -> dict[str, Any]:
        return tensor_state(state)

    def _fitted(self) -> FittedModel:
        return from_state(self._model)

    def _embedding(self) -> Embedding | None:
        embeddings = self._fitted().embeddings
        return embeddings[self._mode] if embeddings else None

    def _fitted_means(self) -> Means:
        return from_state(self._means)

    def _lifts(self) -> Lifts:
        if not (model := self._fitted()).has_trees:
            raise NoLiftsError(
                "This model was stored by a release that kept no lifts. Refit it."
            )
        if model.lifts is None:
            raise NoLiftsError(
                "Negative values in the training data: a lift is defined only for "
                "counts. Fit their magnitudes, or use score."
            )
        return model.lifts

    def _built_sizes(self) -> dict[str, int]:
        sizes = {
            id(clustering.labels): math.prod(clustering.memberships.shape)
            for clustering in self._fitted().clusterings
            if clustering.memberships is not None
        }
        built = {
            "memberships_": sum(sizes.values()),
            "core_": math.prod(self.n_clusters_),
            "sparse_core_": 0,
        }
        if embedding := self._embedding():
            width = embedding.coordinates.shape[1]
            built["embedding_"] = self._shape[self._mode] * width // 2
        return built
