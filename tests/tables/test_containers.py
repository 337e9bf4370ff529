"""Streams, records and lazy frames, and the advice for what is no table."""

import io

import dask.dataframe as dd
import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib import rc_context
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.frozen import FrozenEstimator

from sktbm import TableBlockModel, plot
from sktbm.io import from_frame
from sktbm.metrics import likelihood_scorer
from tests.tables.shop import COLUMNS, fit


class Stream:
    """Offers nothing but the interface."""

    def __init__(self, table):
        self.reader = pa.table(table).to_reader(1000)

    def __arrow_c_stream__(self, requested_schema=None):
        return self.reader.__arrow_c_stream__(requested_schema)


CONTAINERS = {
    "duckdb": lambda table: duckdb.from_arrow(pa.table(table)),
    "batch": pa.RecordBatch.from_pandas,
    "reader": lambda table: pa.table(table).to_reader(1000),
    "stream": Stream,
    "records": lambda table: table.to_dict("records"),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers_give_what_a_frame_does(table, model, name):
    make, other = CONTAINERS[name], TableBlockModel(COLUMNS, random_state=0)
    assert_array_equal(other.fit_transform(make(table)), model.transform(table))
    assert list(other.feature_names_in_) == list(table)
    turned = table.iloc[:, ::-1]
    assert_allclose(other.score_samples(make(turned)), model.score_samples(table))
    assert other.score(make(table)) == pytest.approx(model.score(table))
    assert other.report(make(table))._html == model.report(table)._html
    members = other.members("user", make(table))
    assert type(members) is (pd.DataFrame if name == "records" else pa.Table)
    assert len(members) == 60
    assert from_frame(make(table), ["user", "item"])[0].sum() == len(table)
    named = other.set_output(transform="pandas").transform(make(table))
    assert_array_equal(named, model.transform(table))


def test_records_with_gaps_keep_long_ids():
    records = [{"id": 2**60 + n % 4, "y": n % 2} for n in range(40)] + [{"y": 0}]
    members = fit(records, None, n_clusters=2).members("id")
    assert sorted(members["id"].dropna()) == [2**60 + n for n in range(4)]
    with pytest.raises(TypeError, match="one is a list"):
        fit([*records, [1, 2]], None)


def test_advice_runs(table, model):
    records = table.to_dict("records")
    for X, advice, follow in [
        (table.to_dict("list"), r"pandas.DataFrame\(frame\)", pd.DataFrame),
        (table.to_records(index=False), r"pandas.DataFrame\(frame\)", pd.DataFrame),
        (iter(records), r"list\(frame\)", list),
    ]:
        with pytest.raises(TypeError, match=advice):
            model.transform(X)
        assert_array_equal(model.transform(follow(X)), model.transform(table))
    for X in object(), records[0], pl.Series([1]), pa.chunked_array([[1]]):
        with pytest.raises(TypeError, match=r"list of dicts; got a \w+\.$"):
            model.transform(X)


def test_a_file_with_semicolons_is_recognised(table):
    frame = pd.read_csv(io.StringIO(table.to_csv(sep=";", index=False)))
    with pytest.raises(ValueError, match=r"split 'paid;user;item;when'.*with ';' as"):
        fit(frame, None)


@pytest.mark.parametrize("name", ["^user$", "*"])
@pytest.mark.parametrize("make", [pl.DataFrame, pl.LazyFrame])
def test_polars_names_are_no_patterns(table, make, name):
    frame = make({name: table.user.to_numpy(), "item": table.item.tolist(), "user": 0})
    model = fit(frame, [name, "item"])
    assert model.n_clusters_ == {name: 3, "item": 3}
    assert model.members(name, frame).columns[0] == model.blocks().columns[0] == name
    model.report(frame)


@pytest.mark.parametrize("label", ["chunks", "pyarrow_dtype", "type"])
def test_the_labels_of_a_pandas_index_mean_nothing(table, model, label):
    labelled = table.set_axis([label, *map(str, table.index[1:])])
    assert_array_equal(model.transform(labelled), model.transform(table))


@pytest.mark.parametrize(
    "view",
    [lambda own: own, lambda own: own[COLUMNS], lambda own: own[own.paid > 1]],
    ids=["whole", "some columns", "some rows"],
)
def test_lazy_results_have_the_partitions_of_their_frame(table, view, tmp_path):
    table = table.assign(**dict.fromkeys("abcdefgh", 1.5))
    dd.from_pandas(table, 6).to_parquet(tmp_path, write_index=False)
    frame, model = view(dd.read_parquet(tmp_path)), fit(table)
    scores, clusters = model.score_samples(frame), model.transform(frame)
    named = model.set_output(transform="pandas").transform(frame)
    found = frame.assign(score=scores, one=clusters[:, 0], two=named.user_cluster)
    found, rows = found.compute(), view(table)
    assert_allclose(found.score, model.score_samples(rows))
    assert_array_equal(found.one, model.transform(rows).user_cluster)
    assert_array_equal(found.two, found.one)


def test_a_dask_table_is_scanned_as_seldom_as_can_be(table):
    table, reads = table.assign(when=table.when.dt.strftime("%d.%m.%Y %H:%M")), []

    def read(start):
        reads.append(start)
        return table[start : start + 2000]

    def scans(action):
        reads.clear()
        action()
        return len(reads) / 3

    frame = dd.from_map(read, [0, 2000, 4000], meta=table[:0])
    model = TableBlockModel(COLUMNS, random_state=0)
    assert scans(lambda: model.fit(frame)) <= 4
    assert scans(lambda: model.transform(frame)) == 0
    assert scans(lambda: model.transform(frame).compute()) == 1
    assert scans(lambda: model.score_samples(frame).compute()) == 1
    assert scans(lambda: model.score(frame)) == 1
    assert scans(lambda: model.members("user")) == 0
    assert scans(lambda: model.members("user", frame)) <= 2
    assert scans(lambda: model.report(frame)) == 1


def test_a_frozen_model_is_scored(table, model):
    assert likelihood_scorer(FrozenEstimator(model), table) == model.score(table)


@pytest.mark.parametrize(("parses", "drawn"), [(True, r"\$x\$"), (False, "$x$")])
def test_dollars_are_escaped_only_where_they_would_be_math(table, parses, drawn):
    model = fit(table.rename(columns={"user": "$x$"}), ["$x$", "item"])
    with rc_context({"text.parse_math": parses}):
        assert plot.core(model, ax=Figure().subplots()).get_ylabel() == drawn
