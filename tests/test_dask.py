"""On Dask, every result equals the one in memory."""

import contextvars
import gzip
import os
import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from dask.diagnostics import Profiler
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import KMeans
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from sktbm import (
    AggregateSVD,
    Aggregator,
    GramEmbedding,
    HollowSVD,
    TensorBlockModel,
    Trimmer,
    unfold,
)
from sktbm._algorithms import fit_block_model
from sktbm._tensor import as_tensor
from sktbm._tensor.lazy import map_parts
from sktbm._tensor.on_dask import tensor as dask_tensor
from sktbm._tensor.threads import count_threads
from sktbm.datasets import make_tensor_block_model
from sktbm.io import LazyTensor, from_frame, read_tns, write_tns
from tests.estimators.catalogue import each_but_the_imputer, each_paper_clusterer, make
from tests.reference import DIAGONAL, accuracy, add_hubs, take

MODES = ["user", "item", "hour"]


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        # Even without a dashboard, the default is a fixed port on every interface.
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=50,
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        yield client


@pytest.fixture(params=["local", "distributed"])
def each_scheduler(request):
    if request.param == "distributed":
        request.getfixturevalue("client")


@pytest.fixture(scope="module")
def X():
    X, _ = make_tensor_block_model((60, 40, 30), DIAGONAL, 0.1, random_state=0)
    return add_hubs(X, 1, 900, seed=0)


def as_table(X):
    """Spread each entry over two shuffled rows, in uneven and empty partitions."""
    table = pd.DataFrame(np.tile(X.coords, 2).T, columns=MODES)
    table["n"] = np.concatenate([3 * X.data, -2 * X.data])
    table = table.sample(frac=1, random_state=0)
    cuts = [
        slice(0),
        slice(7),
        slice(7, len(table) // 2),
        slice(0),
        slice(len(table) // 2, None),
    ]
    return dd.from_map(lambda cut: table.iloc[cut], cuts)


def as_lazy(X):
    names = dict(zip(MODES, map(np.arange, X.shape), strict=True))
    return from_frame(as_table(X), MODES, values="n", names=names)[0]


def result(model, X):
    out = model.predict(X) if hasattr(model, "predict") else model.transform(X)
    out = out.compute() if isinstance(out, LazyTensor) else out
    return out.todense() if hasattr(out, "todense") else out


def assert_same_fit(actual, expected):
    for name in "eigenvalues_", "trimmed_", "labels_", "embedding_", "core_":
        if hasattr(expected, name):
            assert_allclose(getattr(actual, name), getattr(expected, name), atol=1e-6)


@each_but_the_imputer
@pytest.mark.usefixtures("each_scheduler")
def test_fit_and_new_slices_equal_those_in_memory(kind, X):
    train = take(X, range(50))
    expected, model = make(kind).fit(train), make(kind).fit(as_lazy(train))
    assert_same_fit(model, expected)
    assert_allclose(result(model, as_lazy(X)), result(expected, X), atol=1e-6)


@pytest.mark.usefixtures("each_scheduler")
def test_shared_columns_may_stay_on_the_workers(X):
    expected = make(HollowSVD, mode=1).fit(X)
    with dask.config.set({"sktbm.local-entries": 0}):
        model = make(HollowSVD, mode=1).fit(as_lazy(X))
        assert model.score(as_lazy(X)) == pytest.approx(expected.score(X))
    assert_same_fit(model, expected)


@each_paper_clusterer
def test_normalizing_equals_that_in_memory(kind, X):
    model = make(kind, normalize=True).fit(as_lazy(X))
    assert_same_fit(model, make(kind, normalize=True).fit(X))


def test_the_aggregate_may_stay_on_the_workers(X):
    signed = X.copy()
    signed.data[::5] *= -1
    with dask.config.set({"sktbm.local-entries": 0}):
        model = make(AggregateSVD, mode=2).fit(as_lazy(signed))
    assert_same_fit(model, make(AggregateSVD, mode=2).fit(signed))


@pytest.mark.usefixtures("client")
@pytest.mark.parametrize("n_clusters", [2, "auto"])
def test_a_large_block_model_stays_on_the_workers(n_clusters, monkeypatch):
    monkeypatch.setattr(fit_block_model, "FETCH_UP_TO", 0)
    X, _ = make_tensor_block_model(
        (40, 40, 20),
        2 * DIAGONAL - 1,
        0.5,
        distribution="skellam",
        shared_modes=(0, 1),
        random_state=0,
    )
    model, expected = (
        TensorBlockModel(
            n_clusters, shared_modes=(0, 1), counts="log", random_state=0
        ).fit(tensor)
        for tensor in (as_lazy(X), X)
    )
    assert accuracy(model.labels_, expected.labels_) == 1
    assert model.lower_bound_ == pytest.approx(expected.lower_bound_)


def test_sums_that_could_outgrow_a_worker_are_added_on_the_client(X, monkeypatch):
    monkeypatch.setattr(dask_tensor, "_WORKER_SUMS", 0)
    monkeypatch.setattr(dask_tensor, "_LOCAL_ENTRIES", X.nnz // 2)
    monkeypatch.setattr(dask_tensor.DaskTensor, "largest_grid", 0)
    lazy, dense = as_tensor(as_lazy(X)), X.todense()
    assert lazy.n_entries == X.nnz
    monkeypatch.setattr(lazy.runner, "reduce", None)
    labels = [np.zeros(size, dtype=int) for size in X.shape[:2]]
    matrix, _ = lazy.profiles([*labels, np.arange(X.shape[2])], 0)
    assert np.array_equal(matrix.toarray(), dense.sum(axis=1))
    with dask.config.set({"sktbm.local-entries": X.nnz}):
        pair = lazy.pair_sums(0, 1)
    assert np.array_equal(pair.values, dense.sum(axis=2)[tuple(pair.coords)])
    assert pair.values.sum() == dense.sum()


def test_a_vast_tensor_starts_from_a_part_of_its_entries(X, monkeypatch):
    monkeypatch.setattr(fit_block_model, "FETCH_UP_TO", 0)
    with dask.config.set({"sktbm.local-entries": X.nnz // 2}):
        assert as_tensor(as_lazy(X)).pair_sums(0, 1).values.sum() < 0.6 * X.sum()
        model = make(TensorBlockModel).fit(as_lazy(X))
    assert accuracy(model.labels_[1:], make(TensorBlockModel).fit(X).labels_[1:]) == 1


@pytest.mark.parametrize("chunks", [(25, 15, 30), -1])
def test_dask_arrays_and_mixed_input(chunks, X):
    array = da.from_array(X.todense(), chunks=chunks).map_blocks(type(X))
    expected, model = make(HollowSVD).fit(X), make(HollowSVD).fit(array)
    assert expected.trimmed_.any()
    assert_same_fit(model, expected)
    new = take(add_hubs(X, 60, 1, seed=1), range(3)).todense()[:, ::-1]
    assert_array_equal(model.predict(new), expected.predict(new))
    assert_array_equal(expected.predict(da.from_array(new)), expected.predict(new))


def test_pipelines_stay_lazy(X):
    def pipeline():
        steps = Trimmer(), Aggregator(), GramEmbedding(random_state=0)
        return make_pipeline(*steps, KMeans(2, random_state=0))

    assert_array_equal(pipeline().fit_predict(as_lazy(X)), pipeline().fit_predict(X))


def test_a_stored_model_refers_to_its_source(X, tmp_path):
    as_table(X).to_parquet(tmp_path)
    lazy, _ = from_frame(dd.read_parquet(tmp_path), MODES, values="n")
    model = make(HollowSVD).fit(lazy)
    stored = pickle.dumps(model)
    assert len(stored) < X.nbytes / 2
    assert_array_equal(pickle.loads(stored).predict(X), model.labels_)


def kill_once(marker, coords, values):
    if len(values) and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return coords, values


def test_a_killed_worker_does_not_change_the_answer(client, X, tmp_path):
    lazy, marker = as_lazy(X), tmp_path / "killed"
    doomed = map_parts(lambda *part: kill_once(marker, *part), lazy.parts[-1:])
    model = make(HollowSVD).fit(LazyTensor(lazy.parts[:-1] + doomed, lazy.shape))
    assert marker.exists()
    assert_same_fit(model, make(HollowSVD).fit(X))
    client.wait_for_workers(2)


def test_from_frame_equals_that_in_memory():
    table = pd.DataFrame({"a": list("xyzxw"), "b": list("yxxyv"), "t": [3, 1, 2, 3, 9]})
    options = {"shared_modes": ["a", "b"], "symmetric": True}
    expected, names = from_frame(table, ["a", "b", "t"], **options)
    lazy, found = from_frame(dd.from_pandas(table, 3), ["a", "b", "t"], **options)
    assert_array_equal(lazy.compute().todense(), expected.todense())
    assert_array_equal(found["a"], names["a"])
    with pytest.warns(UserWarning, match="Left out 2 rows"):
        from_frame(dd.from_pandas(table, 3), ["a", "t"], names={"t": [1, 2, 9]})
    with pytest.raises(ValueError, match="'a' is missing in 1 row"):
        from_frame(dd.from_pandas(table.replace("w", None), 3), ["a", "t"])


@pytest.mark.parametrize("name", ["X.tns", "X.tns.gz"])
def test_files_are_read_lazily(name, X, tmp_path, monkeypatch):
    monkeypatch.setattr("sktbm.io._tns.text.BLOCK_BYTES", 1000)
    monkeypatch.setattr("sktbm.io._tns.lazy.PART_BYTES", 5000)
    write_tns(path := tmp_path / name, X)
    lazy = read_tns(path, lazy=True)
    assert len(lazy.parts) > 2
    assert_array_equal(lazy.compute().todense(), X.todense())
    with (gzip.open if name.endswith("gz") else open)(path, "at") as file:
        file.write("1 1 1\n")
    with pytest.raises(ValueError, match=r"line 2\d\d\d: found 3 field"):
        read_tns(path, lazy=True)


def test_a_profiler_sees_the_work(X):
    lazy = as_lazy(X)
    with Profiler() as profiler:
        make(HollowSVD).fit(lazy)
    assert any("_combine" in str(task.key) for task in profiler.results)


def test_local_tasks_run_where_the_caller_says():
    variable, seen = contextvars.ContextVar("variable", default="unset"), []

    def read():
        seen.append((threading.current_thread().name, variable.get()))
        return np.zeros((2, 1), dtype=int), np.ones(1)

    lazy = LazyTensor([dask.delayed(read)() for _ in range(8)], (2, 2))
    variable.set("set")
    with dask.config.set(num_workers=1):
        lazy.compute()
    assert [value for _, value in set(seen)] == ["set"]
    with ThreadPoolExecutor(1, "own") as pool, dask.config.set(pool=pool):
        lazy.compute()
    assert seen[-1][0].startswith("own")
    with dask.config.set(scheduler="sync"):
        lazy.compute()
    assert seen[-1][0] == threading.current_thread().name


def test_n_jobs_counts_the_threads_of_one_process(client, monkeypatch):
    assert client.submit(count_threads, 3).result() == 3
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    with joblib.parallel_backend("dask"):
        assert (count_threads(3), count_threads(-1)) == (3, 1)


def test_long_work_shows_progress(X, capsys):
    with dask.config.set({"sktbm.progress-delay": 0}):
        make(HollowSVD).fit(as_lazy(X))
    assert "sktbm on Dask" in capsys.readouterr().err


@pytest.mark.usefixtures("each_scheduler")
def test_bad_parts_are_refused():
    for coords, value, message in [
        ([[0], [1]], np.nan, "NaN"),
        ([[0], [2]], 1, "outside"),
    ]:
        part = dask.delayed((np.array(coords), np.array([value])))
        with pytest.raises(ValueError, match=message):
            HollowSVD().fit(LazyTensor([part, part], (2, 2)))


def test_what_cannot_be_lazy_says_what_to_do(X, tmp_path):
    lazy = as_lazy(X)
    for call in (
        lambda: cross_val_score(HollowSVD(), lazy),
        lambda: KMeans(2).fit(lazy),
        lambda: unfold(lazy, 0),
        lambda: write_tns(tmp_path / "X.tns", lazy),
    ):
        with pytest.raises(TypeError, match=r"compute\(\)"):
            call()
    with pytest.raises(TypeError, match="from_frame"):
        HollowSVD().fit(as_table(X))
