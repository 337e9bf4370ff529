"""Time HollowSVD beside the recipe on 11 million entries."""

import time

import numpy as np

from benchmarks.recipe import recipe
from sktbm import HollowSVD
from sktbm.datasets import make_tensor_block_model
from sktbm.metrics import misclassification_rate


def best_of_three(fit):
    times = []
    for _ in range(3):
        start = time.perf_counter()
        labels = fit()
        times.append(time.perf_counter() - start)
    return min(times), labels


def main():
    parity = np.indices((2, 2, 2)).sum(axis=0) % 2 == 0
    X, _ = make_tensor_block_model(
        (20000,) * 3, parity * 1.0, 8 * 20000**-1.5, random_state=0
    )
    model = HollowSVD(2, n_jobs=-1, random_state=0)
    ours, labels = best_of_three(lambda: model.fit_predict(X))
    theirs, expected = best_of_three(lambda: recipe(X, 2))
    print(f"HollowSVD {ours:.3f} s, recipe {theirs:.3f} s, {theirs / ours:.1f} times")
    print(f"Share of labels that differ: {misclassification_rate(expected, labels)}")


if __name__ == "__main__":
    main()
