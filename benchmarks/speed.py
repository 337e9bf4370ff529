"""Time, memory and accuracy beside the SciPy recipe and other packages."""

import argparse
import tempfile

from sklearn.metrics import adjusted_rand_score
from tqdm import tqdm

import sktbm
from benchmarks import peers, scaling, start_up
from benchmarks.cases import CASES
from benchmarks.measure import measure, save
from benchmarks.recipe import recipe
from benchmarks.report import write_table


def hollow_svd(X, n_clusters, mode):
    model = sktbm.HollowSVD(n_clusters, mode=mode, n_jobs=-1, random_state=0)
    return model.fit_predict(X)


def aggregate_svd(X, n_clusters, mode):
    model = sktbm.AggregateSVD(n_clusters, mode=mode, n_jobs=-1, random_state=0)
    return model.fit_predict(X)


def block_model(X, n_clusters, mode):
    model = sktbm.TensorBlockModel(n_clusters, mode=mode, n_jobs=-1, random_state=0)
    return model.fit_predict(X)


def read_once(X):
    return X.coords.max(), X.data.max()


OURS = {
    "HollowSVD": hollow_svd,
    "recipe": recipe,
    "AggregateSVD": aggregate_svd,
    "TensorBlockModel": block_model,
}
PEERS = {
    "SpectralCoclustering": peers.coclustering,
    "tucker_als": peers.tucker,
    "cp_als": peers.cp,
    "Spectral": peers.spectral_on_gram,
}


def describe(run, truth):
    if run.failure:
        return run.failure
    agreement = adjusted_rand_score(truth, run.result)
    return f"{run.seconds:.3g} s, {run.megabytes:.0f} MB, {agreement:z.2f}"


def run_case(case, peer_limit):
    """Yield, per mode, the row of our table, that of the peers' and all times."""
    X, labels = case.make()
    with tempfile.TemporaryDirectory() as folder:
        save(X, folder)
        floor = measure(read_once, folder).seconds
        for mode in case.modes:
            # The block model clusters all modes at once; the peers gain nothing new.
            methods = OURS | PEERS if mode == 0 else dict(list(OURS.items())[:3])
            runs = {
                name: measure(
                    method,
                    folder,
                    case.n_clusters,
                    mode,
                    limit=peer_limit if name in PEERS else 600,
                )
                for name, method in methods.items()
            }
            cells = {name: describe(run, labels[mode]) for name, run in runs.items()}
            title = case.name + f", mode {mode}" * (len(case.modes) > 1)
            gain = runs["recipe"].seconds / runs["HollowSVD"].seconds
            ours = {
                "case": title,
                "entries": f"{X.nnz:,}",
                "input, one read": f"{X.nbytes / 1e6:.0f} MB, {floor:.2g} s",
                **{name: cells.get(name, "") for name in OURS},
                "recipe / HollowSVD": f"{gain:.1f}",
            }
            theirs = {"case": case.name} | {name: cells.get(name) for name in PEERS}
            yield ours, theirs


def run_suite(peer_limit):
    our_rows, peer_rows = [], []
    for case in tqdm(CASES, desc="cases"):
        rows = list(run_case(case, peer_limit))
        our_rows += [ours for ours, _ in rows]
        peer_rows.append(rows[0][1])
    write_table("speed", our_rows)
    write_table("peers", peer_rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["suite", "scaling", "start-up"])
    parser.add_argument("--peer-limit", type=float, default=5, help="in seconds")
    options = parser.parse_args()
    if options.only in (None, "suite"):
        run_suite(options.peer_limit)
    if options.only in (None, "scaling"):
        scaling.main()
    if options.only in (None, "start-up"):
        start_up.main()


if __name__ == "__main__":
    main()
