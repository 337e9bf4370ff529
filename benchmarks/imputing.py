"""What `TensorImputer` does for the clusters, and how its time grows."""

import time
import warnings

import numpy as np
import sparse
from sklearn.metrics import adjusted_mutual_info_score as agreement

from benchmarks import data
from benchmarks.report import write_table
from sktbm import TensorBlockModel, TensorImputer
from tests.panels import staggered


def panel(seed):
    X, groups, waves = staggered(seed)
    return data.Labelled(X, groups.astype(str)), 3, waves


def badges(seed):
    """Let half of the high school wear their badges early, and half late."""
    school = data.real("highschool")
    waves, hours = np.random.default_rng(seed).integers(2, size=327), np.arange(41)
    is_on = np.where(waves[:, None], hours >= 16, hours < 25)
    X = np.where(is_on[:, None] & is_on, school.X.todense(), np.nan)
    return school._replace(X=X), 9, waves


def votes(seed):
    """Take every fourth roll call; a country that cast no vote is unobserved."""
    countries = data.real("unvotes")
    X = countries.X.todense()[:, ::4]
    has_voted = X.any(axis=2)
    first = has_voted.argmax(axis=1)
    eras = np.digitize(first, np.quantile(first, [0.4, 0.6, 0.8]))
    return countries._replace(X=np.where(has_voted[..., None], X, np.nan)), 6, eras


def agreements(case, is_imputed, seed):
    tensor, count, when = case(seed)
    imputer = TensorImputer(n_jobs=-1, random_state=seed)
    X = imputer.fit_transform(tensor.X) if is_imputed else np.nan_to_num(tensor.X)
    model = TensorBlockModel(
        [count, "auto", "auto"],
        shared_modes=tensor.shared,
        n_jobs=-1,
        random_state=seed,
    )
    found = model.fit_predict(X)
    return tensor.agreement(found), agreement(when, found)


def clusters():
    rows = []
    for case in [panel, badges, votes] if data.REAL_DATA.is_dir() else [panel]:
        rows.append({"": case.__name__})
        for title, is_imputed in ("zeros", False), ("`TensorImputer`", True):
            means = np.mean([agreements(case, is_imputed, s) for s in range(3, 6)], 0)
            rows[-1][title] = "{:z.2f}, {:z.2f}".format(*means)
    write_table("imputing", rows)


def times():
    rng, rows = np.random.default_rng(0), []
    for n, size in (10**5, 10**3), (10**6, 10**3), (10**6, 10**4):
        values = np.append(1.0 + rng.poisson(1, n), np.full(n, np.nan))
        X = sparse.COO(rng.integers(size, size=(3, 2 * n)), values, (size,) * 3)
        start = time.perf_counter()
        TensorImputer(n_jobs=-1, random_state=0).fit_transform(X)
        seconds = f"{time.perf_counter() - start:.1f} s"
        rows.append(
            {"entries, and gaps": f"{n:,}", "shape": f"{size:,}³", "time": seconds}
        )
    write_table("imputing_time", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    clusters()
    times()
