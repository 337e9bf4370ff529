"""Models that were stored with an earlier release still open whole.

Never regenerate a file in `stored`. Add one for each release that changes what a fitted
estimator holds, by running `python -m tests.test_stored_models`.
"""

import gzip
import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sktbm
from tests.estimators.catalogue import ESTIMATORS, make, output
from tests.reference import DIAGONAL, add_hubs, planted
from tests.tables.shop import fit, shop
from tests.tables.test_placing import share_kept

STORED = Path(__file__).parent / "stored"


def assert_old_results(model, actual, expected):
    for name, value in expected.items():
        # Points and surprises are computed in 32 bits or fewer.
        atol = 2e-3 if name[:2] in ("3,", "5,", "6,") else 1e-9
        assert_allclose(actual[name], value, atol=atol, err_msg=f"{model}: {name}")


def results(model, X):
    found = {"output": output(model, X)}
    if hasattr(model, "score"):
        found["score"] = model.score(X)
    if hasattr(model, "score_samples"):
        found["score_samples"] = model.score_samples(X)
        found["linkage"] = model.linkage_[0]
    if hasattr(model, "expected"):
        found["expected"] = model.expected(np.nonzero(X[:2]))
    return found | {
        name: getattr(model, name)
        for name in dir(model)
        if name.endswith("_")
        and name[0] != "_"
        and isinstance(getattr(model, name), np.ndarray | float)
    }


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*.pickle.gz")), ids=lambda p: p.name
)
def test_stored_models_give_their_old_results(path):
    X, pairs = pickle.loads(gzip.decompress(path.read_bytes()))
    assert pairs
    for model, expected in pairs:
        assert_old_results(model, results(model, X), expected)
        assert not model.get_params().get("normalize")


@pytest.mark.parametrize("place", range(4))
def test_block_models_of_format_1_in_all_their_forms(place):
    # Fitted by release 12df26b: shared and unclustered, signed, on mode 1, all zeros.
    stored = (STORED / "block_models_0.1.0.pkl.gz").read_bytes()
    model, X, cells, old = pickle.loads(gzip.decompress(stored))[place]
    model = pickle.loads(pickle.dumps(model))
    for name in "predict", "predict_memberships", "score":
        assert_allclose(getattr(model, name)(X), old[name], atol=1e-9)
    assert_allclose(model.expected(cells), old["expected"], atol=1e-9)
    assert_allclose(model.memberships_[model.mode], old["memberships_"])
    assert_allclose(model.core_, old["core_"])
    assert_allclose(model.sparse_core_.todense(), old["core_"])
    assert_allclose(model.transform(X), old["predict_memberships"], atol=1e-9)
    with pytest.raises(ValueError, match="Refit"):
        model.score_samples(X)
    with pytest.raises(AttributeError, match="Refit"):
        _ = model.linkage_
    model.set_params(n_clusters=1).fit(np.ones((3, 3, 3)))
    assert model.core_.shape == (1, 1, 1)


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_pickles_name_their_release(kind):
    model = kind()
    state = model.__getstate__()
    assert state["_sktbm_version"] == sktbm.__version__
    assert vars(pickle.loads(pickle.dumps(model))) == vars(model) == vars(kind())
    with pytest.warns(UserWarning, match=r"stored by sktbm 0\.100\.0.*Upgrade"):
        kind().__setstate__(state | {"_sktbm_version": "0.100.0"})


def test_tasks_of_a_lazy_table_and_functions_that_moved():
    # From release 12df26b: what the graph of a model fitted on a Dask frame holds.
    stored = (STORED / "lazy_table_0.1.0.pkl").read_bytes()
    task, functions = pickle.loads(stored)
    table = pd.DataFrame({"a": ["y", "x"], "b": ["x", "x"], "n": [2, 3]})
    coords, values = task.function(table)
    assert (coords.T.tolist(), values.tolist()) == ([[1, 0], [0, 0], [0, 1]], [2, 3, 2])
    assert functions == [getattr(sktbm.io, own.__name__) for own in functions]


def has_points(path):
    return not path.name.startswith(("tables_0.3", "tables_0.4", "tables_0.5.0.dev0"))


def table_results(model, columns, has_points=True):
    table = pd.DataFrame(columns)
    frames = model.summary(), model.blocks(), model.members("a", table)
    if has_points:
        frames += (
            model.explain(table),
            model.compare(table.assign(a=np.roll(table.a, 1))),
            model.embedding("a", table),
            model.similar("a", 3, 100).sort_values("a"),
        )
    return {
        "transform": model.transform(table),
        "score_samples": model.score_samples(table),
        **{
            f"{place}, {name}": frame[name].to_numpy(float, na_value=np.nan)
            for place, frame in enumerate(frames)
            for name in frame.select_dtypes("number")
        },
    }


@pytest.mark.parametrize("path", sorted(STORED.glob("tables_*")), ids=lambda p: p.name)
def test_stored_table_models_give_their_old_results(path):
    columns, pairs = pickle.loads(gzip.decompress(path.read_bytes()))
    assert pairs
    for model, expected in pairs:
        found = table_results(model, columns, has_points(path))
        if path.name < "tables_0.5":
            # Their `members(column, frame)` disagreed with `members(column)`.
            expected = {k: v for k, v in expected.items() if not k.startswith("2, ")}
        if path.name < "tables_0.6":
            # Their `compare` missed changes, and listed others more than once.
            expected = {k: v for k, v in expected.items() if not k.startswith("4, ")}
        assert_old_results(model, found, expected)
        assert share_kept(model, "a", pd.DataFrame(columns)) > 0.95
        page = model.report(pd.DataFrame(columns))._repr_html_()
        assert f"{model.n_clusters_['a']} clusters" in page
        table = pd.DataFrame(columns)
        table["kind"] = model.transform(table)[:, 0]
        traits = model.describe(table, ["kind"]).query("column == 'a'")
        assert len(traits)
        assert (traits.value == traits.cluster.astype(str)).all()
        assert "have kind" in " ".join(str(model.report(table, by="all")).split())


@pytest.mark.parametrize("path", sorted(STORED.glob("tables_*")), ids=lambda p: p.name)
def test_stored_table_models_answer_later_questions_or_ask_for_a_refit(path):
    columns, pairs = pickle.loads(gzip.decompress(path.read_bytes()))
    table = pd.DataFrame(columns)
    shuffled = table.assign(a=np.roll(table.a, 1))
    for model, _ in pairs[:2]:
        usual, odd = (model.explain(own).surprise.mean() for own in (table, shuffled))
        assert usual < 0 < odd
        assert "lift" in set(model.compare(shuffled, table).change)
        assert "What changed" in model.report(table[:900])._repr_html_()
        assert model.get_params()["encode"] == "ordinal"
        questions = (
            partial(model.compare, shuffled),
            partial(model.embedding, "a", table),
            partial(model.similar, "a", 3),
        )
        for ask in questions:
            if not has_points(path):
                with pytest.raises(ValueError, match="Refit"):
                    ask()
        if has_points(path) and model is pairs[1][0]:
            assert "regulars" in set(model.summary().name)
        model.set_params(warm_start=True).fit(table)
        assert all(len(ask()) for ask in questions)


def store(name, content):
    with (STORED / name).open("xb") as file:
        file.write(gzip.compress(pickle.dumps(content, 4), mtime=0))


if __name__ == "__main__":
    X = add_hubs(planted(DIAGONAL, 20, n=16)[0], 1, 200, seed=0).todense()
    options = {"init": "hollow", "trim_constant": 1.5}
    models = [make(kind, **options).fit(X[:12]) for kind in ESTIMATORS]
    pairs = [(model, results(model, X)) for model in models]
    store(f"{sktbm.__version__}.pickle.gz", (X, pairs))

    rows = shop(1500)
    columns = {
        "a": rows.user.to_numpy(),
        "b": rows.item.str[5:].to_numpy(int),
        "item": rows.item.mask(rows.user == 7).to_numpy(object, na_value=None),
        "when": rows.when.dt.strftime("%Y-%m-%dT%H:%MZ").to_numpy(object),
        "price": rows.paid.to_numpy() + np.linspace(0, 1, len(rows)),
    }
    table, shared = (
        pd.DataFrame(columns),
        {"shared_modes": ["a", "b"], "symmetric": True},
    )
    models = [
        fit(table, ["a", "item", "when", "price"]),
        fit(table, ["a", "item"], n_clusters=6)
        .merge("a", [[1, 4]])
        .rename("a", {1: "regulars"}),
        fit(table, ["a", "b", "when"], values="price", bins={"when": "1w"}, **shared),
    ]
    pairs = [(model, table_results(model, columns)) for model in models]
    store(f"tables_{sktbm.__version__}.pkl.gz", (columns, pairs))
