"""How time and memory grow from 10 to 100 million entries."""

import tempfile

import sktbm
from benchmarks import data
from benchmarks.measure import measure, save
from benchmarks.report import print_table

ESTIMATORS = ["HollowSVD", "VanillaSVD", "AggregateSVD", "HSC", "TensorBlockModel"]
# Every estimator has a signal on the diagonal core. At c = 8 it has 2 n^1.5 entries.
SIZES = [round((entries / 2) ** (2 / 3)) for entries in (1e7, 1e8)]


def sample(n):
    return data.cube(data.DIAGONAL, 8, n)[0]


def count_sampled(n):
    return sample(n).nnz


def fit(X, name):
    getattr(sktbm, name)(2, n_jobs=-1, random_state=0).fit(X)


def main():
    runs = {name: [] for name in ["make_tensor_block_model", *ESTIMATORS]}
    for n in SIZES:
        runs["make_tensor_block_model"].append(
            measure(count_sampled, None, n, least_runs=2)
        )
        with tempfile.TemporaryDirectory() as folder:
            save(sample(n), folder)
            for name in ESTIMATORS:
                runs[name].append(measure(fit, folder, name, least_runs=2))
    rows = [
        {
            "": f"`{name}`",
            "10 million": f"{small.seconds:.3g} s, {small.megabytes:.0f} MB",
            "100 million": large.failure
            or f"{large.seconds:.3g} s, {large.megabytes:.0f} MB",
            "time ratio": f"{large.seconds / small.seconds:.1f}",
            "memory ratio": f"{large.megabytes / small.megabytes:.1f}",
        }
        for name, (small, large) in runs.items()
    ]
    print_table(rows)
