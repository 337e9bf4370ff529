"""The one fit behind both block models, with its settings, progress and warnings."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sktbm._algorithms.block_model.partition import Group, Labels
from sktbm._algorithms.block_model.steps import Settings
from sktbm._algorithms.embedding import check_embedding_size
from sktbm._algorithms.fit_block_model import Estimate, Request, fit_block_model
from sktbm._checks import check_integer, check_number, check_option
from sktbm._estimators.parameters import make_generator
from sktbm._progress import progress
from sktbm._tensor import Tensor
from sktbm._tensor.threads import single_blas_thread


def check_settings(model: Any) -> Settings:
    """Check the parameters that steer a fit; those that a model lacks have defaults."""
    given = Settings._make(
        getattr(model, *pair) for pair in Settings()._asdict().items()
    )
    check_option(given.degree_correction, "degree_correction", (True, False))
    check_option(
        given.counts, "counts", ("auto", "events", "raw", "log", "scaled_log", "binary")
    )
    if not isinstance(model.verbose, bool | np.bool_):
        check_integer(model.verbose, "verbose", minimum=0)
    most = given.max_clusters
    return Settings(
        bool(given.degree_correction),
        given.counts,
        None if most is None else check_integer(most, "max_clusters"),
        check_integer(given.n_init, "n_init"),
        check_integer(given.max_iter, "max_iter"),
        check_number(given.tol, "tol", zero=True),
    )


def run_fit(
    model: Any,
    tensor: Tensor,
    groups: Sequence[Group],
    settings: Settings,
    request: Request,
) -> Estimate:
    """Fit with a model's seed, and show the progress if it is verbose."""
    rng = make_generator(model.random_state)
    for other in range(tensor.order):
        check_embedding_size(tensor, other, rank=1)
    with (
        single_blas_thread(),
        progress(model.verbose, type(model).__name__, " steps") as advance,
    ):

        def report(stage: str, labels: Labels) -> None:
            advance(f"{stage}, clusters {tuple(int(z.max()) + 1 for z in labels)}")

        return fit_block_model(tensor, groups, settings, rng, report, request)


def warn_about(
    fitted: Estimate,
    groups: Sequence[Group],
    settings: Settings,
    columns: Sequence[Any] | None = None,
    stacklevel: int = 3,
) -> None:
    """Say where a fit fell short; in those of the `groups` that have a given count."""

    def name(modes: Sequence[int]) -> str:
        if columns is None:
            return f"mode(s) {list(modes)}"
        return f"column(s) {[columns[mode] for mode in modes]}"

    messages = [
        f"Found {count} cluster(s) in {name(group.modes)}, not the {group.given} of "
        "n_clusters: the data show no more distinct rows. Ask for fewer clusters or "
        'for "auto".'
        for group in groups
        if (count := fitted.model.counts[group.modes[0]]) < group.given
    ]
    by_max_clusters, by_memory = fitted.caps
    if by_memory:
        messages.append(
            f"The data support more clusters in {name(by_memory)}, but memberships_ or "
            'core_ would then pass the memory limit. Ask for n_clusters="finest", or '
            "raise SKTBM_MEMORY_LIMIT_GIB."
        )
    if by_max_clusters:
        messages.append(
            f"Clusters were joined down to max_clusters={settings.max_clusters} in "
            f"{name(by_max_clusters)}, where the data support more clusters. Raise "
            "max_clusters, or give those counts in n_clusters."
        )
    if not fitted.converged:
        advice = " Raise max_iter or tol." if columns is None else ""
        messages.append(
            f"The fit did not converge in max_iter={settings.max_iter} sweeps.{advice}"
        )
    for message in messages:
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)
