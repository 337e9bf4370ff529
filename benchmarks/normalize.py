"""The paper's estimators on real tensors, with and without `normalize`; few labels."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.semi_supervised import LabelSpreading

from benchmarks import baselines, data
from benchmarks.report import write_table
from sktbm import HSC, AggregateSVD, HollowSVD, TensorBlockModel, VanillaSVD

# HSC's work grows as the product of the other modes' ranks.
MOST_RANK = 12


def cluster(kind, tensor, normalize):
    count = tensor.n_groups
    if kind is HSC:
        count = [count, *(min(count, n, MOST_RANK) for n in tensor.X.shape[1:])]
    model = kind(count, normalize=normalize, n_jobs=-1, random_state=0)
    return model.fit_predict(tensor.X)


def measure(method, tensors):
    """Give the mean agreement, and the total time."""
    start = time.perf_counter()
    scores = [tensor.agreement(method(tensor)) for tensor in tensors]
    return np.mean(scores), time.perf_counter() - start


def normalizing(tensors):
    rows = []
    for kind in HollowSVD, VanillaSVD, AggregateSVD, HSC:
        cluster(kind, tensors[0], True)
        (plain, before), (scaled, after) = (
            measure(lambda t, kind=kind, on=on: cluster(kind, t, on), tensors)
            for on in (False, True)
        )
        cells = (
            f"`{kind.__name__}`",
            f"{plain:.3f}",
            f"{scaled:.3f}",
            f"{after / before:.2f}",
        )
        rows.append(cells)
    score, _ = measure(lambda t: baselines.svd(t.X, t.n_groups, t.shared), tensors)
    rows.append(("the SVD baseline", "", f"{score:.3f}", ""))
    titles = "", "by default", "`normalize=True`", "its time over the default's"
    write_table("normalize", [dict(zip(titles, row, strict=True)) for row in rows])


def accuracies(tensor):
    """Predict nine tenths of the known groups from the other tenth."""
    model = TensorBlockModel(shared_modes=tensor.shared, n_jobs=-1, random_state=0)
    is_known = tensor.labels != "-"
    points = model.fit(tensor.X).embedding_[is_known]
    clusters = model.labels_[is_known]
    _, groups = np.unique(tensor.labels[is_known], return_inverse=True)
    for seed in range(5):
        order = np.random.default_rng(seed).permutation(len(groups))
        given, rest = np.split(order, [max(len(order) // 10, 10)])
        votes = np.zeros((clusters.max() + 1, groups.max() + 1))
        np.add.at(votes, (clusters[given], groups[given]), 1)
        partly = np.full(len(groups), -1)
        partly[given] = groups[given]
        found = {"the commonest label in the cluster": votes.argmax(axis=1)[clusters]}
        for title, classifier in {
            "`LogisticRegression(C=10)`": LogisticRegression(C=10, max_iter=300),
            "the nearest labelled slice": KNeighborsClassifier(1),
        }.items():
            found[title] = classifier.fit(points[given], groups[given]).predict(points)
        spreading = LabelSpreading("knn", n_neighbors=10).fit(points, partly)
        found['`LabelSpreading("knn")`'] = spreading.transduction_
        yield {name: np.mean(z[rest] == groups[rest]) for name, z in found.items()}


def few_labels(tensors):
    runs = [run for tensor in tensors for run in accuracies(tensor)]
    means = {name: np.mean([run[name] for run in runs]) for name in runs[0]}
    write_table(
        "few_labels", [{"": k, "accuracy": f"{v:.3f}"} for k, v in means.items()]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=data.REAL_DATA)
    folder = parser.parse_args().data
    if not folder.is_dir():
        print(f"Skipping: {folder} is absent. See --data.")
        return
    warnings.simplefilter("ignore")
    tensors = [data.real(name, folder) for name in data.SHARED_MODES]
    normalizing(tensors)
    few_labels(tensors)


if __name__ == "__main__":
    main()
