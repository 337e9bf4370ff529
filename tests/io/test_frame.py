from collections import Counter
from itertools import permutations, product
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sparse
from numpy.testing import assert_array_equal

from sktbm._table.columns import factorize
from sktbm._table.encoding import encode, make_names
from sktbm._table.index import union
from sktbm._table.layout import check_layout
from sktbm.io import from_frame

SHARED = Path(__file__).resolve().parents[3] / "shared"
libraries = pytest.mark.parametrize(
    "make", [pd.DataFrame, pl.DataFrame, pl.LazyFrame, pa.table]
)


def cells(X, names):
    keys = (
        index[at].tolist() for index, at in zip(names.values(), X.coords, strict=True)
    )
    return dict(zip(zip(*keys, strict=True), X.data.tolist(), strict=True))


def random_columns(columns, seed=0):
    rng = np.random.default_rng(seed)
    return {name: rng.integers(1, 5 + i, 60).tolist() for i, name in enumerate(columns)}


@libraries
def test_rows_are_counted_under_sorted_names(make):
    X, names = from_frame(make({"u": ["b", "a", "b"], "i": [7, 9, 7]}), ["u", "i"])
    assert_array_equal(X.todense(), [[0, 1], [2, 0]])
    assert list(names["u"]) == ["a", "b"]


@libraries
@pytest.mark.parametrize("groups", [["ab"], ["ca"], ["abc"], ["abcd"], ["ac", "bd"]])
@pytest.mark.parametrize("symmetric", [False, True])
def test_shared_and_mirrored_weights_match_a_loop(make, groups, symmetric):
    data = random_columns("abcdw")
    expected = Counter()
    for *keys, weight in zip(*data.values(), strict=True):
        row = dict(zip("abcd", keys, strict=True))
        orders = [set(permutations(row[column] for column in g)) for g in groups]
        for order in product(*orders) if symmetric else [()]:
            moved = dict(zip("".join(groups), sum(order, ()), strict=False))
            expected[tuple((row | moved).values())] += weight
    X, names = from_frame(
        make(data),
        list("abcd"),
        values="w",
        shared_modes=[list(group) for group in groups],
        symmetric=symmetric,
    )
    assert cells(X, names) == expected
    for group in groups:
        for column in group:
            assert list(names[column]) == sorted({k for c in group for k in data[c]})


@libraries
@pytest.mark.parametrize("shared", [None, ["s", "t"]])
def test_new_rows_keep_the_index_of_the_other_modes(make, shared):
    names = {"s": np.array(["a", "b"]), "t": ["c", "a", "b"]}
    new = make({"s": ["z", "y", "z", "x"], "t": ["a", "q", "c", "q"]})
    with pytest.warns(UserWarning, match="Left out 2 rows"):
        X, new_names = from_frame(new, ["s", "t"], shared_modes=shared, names=names)
    assert_array_equal(X.todense(), [[0, 0, 0], [0, 0, 0], [1, 1, 0]])
    assert [list(index) for index in new_names.values()] == [list("xyz"), list("cab")]
    assert [list(index) for index in names.values()] == [list("ab"), list("cab")]


def test_mirrored_new_rows_may_name_the_new_node_at_either_end():
    options = {"modes": ["s", "t"], "shared_modes": ["s", "t"], "symmetric": True}
    train = pd.DataFrame({"s": ["a", "b"], "t": ["b", "c"]})
    X, names = from_frame(train, **options)
    assert cells(*from_frame(train, names=names, **options)) == cells(X, names)
    new = pd.DataFrame({"s": ["x", "b", "x", "a"], "t": ["a", "y", "y", "a"]})
    with pytest.warns(UserWarning, match="Left out 1 row "):
        result = from_frame(new, names=names, **options)
    assert cells(*result) == {("x", "a"): 1, ("y", "b"): 1, ("a", "a"): 1}


@libraries
@pytest.mark.parametrize("symmetric", [False, True])
def test_empty_table(make, symmetric):
    table = make({"a": [], "b": [], "w": []})
    options = {"values": "w", "shared_modes": ["a", "b"], "symmetric": symmetric}
    assert from_frame(table, ["a", "b"], **options)[0].shape == (0, 0)
    assert from_frame(table, ["a", "b"], names={"b": ["x"]}, **options)[0].shape == (
        0,
        1,
    )


def test_shape_beyond_64_bits():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({mode: rng.permutation(300) for mode in range(8)})
    X, names = from_frame(pd.concat([table, table]), range(8))
    assert X.shape == (300,) * 8
    assert cells(X, names) == dict.fromkeys(map(tuple, table.to_numpy().tolist()), 2)


@pytest.mark.parametrize("labels", [[0, 1], [("a", "x"), ("a", "y")]])
def test_column_names_need_not_be_strings(labels):
    table = pd.DataFrame([[1, 2]], columns=pd.Index(labels))
    X, names = from_frame(table, labels, shared_modes=labels)
    assert cells(X, names) == {(1, 2): 1}


def test_only_columns_in_use_must_have_distinct_names():
    table = pd.DataFrame([[1, 2, 3, 4]], columns=list("abcc"))
    for frame in table, pa.table([[1], [2], [3], [4]], names=list("abcc")):
        assert cells(*from_frame(frame, ["a", "b"])) == {(1, 2): 1}
        with pytest.raises(ValueError, match="2 columns named 'c'"):
            from_frame(frame, ["a", "c"])


def test_result_does_not_share_memory_with_the_table():
    table = pd.DataFrame({"a": [0, 1], "b": [0, 1], "w": [1.0, 2.0]})
    before = table.copy()
    X, names = from_frame(table, ["a", "b"], values="w")
    X.data[:] = names["a"][:] = 9
    pd.testing.assert_frame_equal(table, before)


def test_steps_on_parts_of_a_table_give_the_whole():
    table = pd.DataFrame(random_columns("abc"))
    parts = [table[:7], table[7:7], table[7:]]
    options = {"shared_modes": ["a", "b"], "symmetric": True}
    layout = check_layout(list(table), list("abc"), **options)
    keys = [union([factorize(part, c).keys for part in parts], c) for c in "abc"]
    names = make_names(layout, keys)
    expected = from_frame(table, list("abc"), **options)[0].todense()
    total = np.zeros_like(expected)
    for part in parts:
        coords, values, _ = encode(part, layout, names)
        np.add.at(total, tuple(coords), values)
    assert_array_equal(total, expected)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"frame": {"a": [1]}}, TypeError, "got a dict"),
        ({"modes": "ab"}, TypeError, "two or more"),
        ({"modes": {"a", "b"}}, TypeError, "two or more"),
        ({"modes": ["a", "a"]}, ValueError, "distinct"),
        ({"modes": ["a", "z"]}, ValueError, "no column 'z'"),
        ({"values": "z"}, ValueError, "no column 'z'"),
        ({"values": [1.0]}, TypeError, "by its name"),
        ({"shared_modes": "ab"}, TypeError, "shared_modes"),
        ({"shared_modes": (0, 1)}, ValueError, "of the columns"),
        ({"shared_modes": [["a", "b"], ["b", "a"]]}, ValueError, "twice"),
        ({"symmetric": True}, ValueError, "needs shared_modes"),
        ({"symmetric": "no"}, ValueError, "symmetric must"),
        ({"names": [1]}, TypeError, "must be a dict"),
        ({"names": {"a": [1]}}, ValueError, "no entry for column 'b'"),
        ({"names": {"b": 2}}, TypeError, "1-D"),
        ({"names": {"b": [2, 2]}}, ValueError, "repeated"),
        ({"names": {"b": ["2"]}}, TypeError, "numbers and text"),
    ],
)
def test_bad_arguments(options, error, message):
    arguments = {"frame": pd.DataFrame({"a": [1], "b": [2]}), "modes": ["a", "b"]}
    with pytest.raises(error, match=message):
        from_frame(**arguments | options)


def test_too_many_permutations_are_refused():
    table = pd.DataFrame([range(15)])
    with pytest.raises(ValueError, match=r"Mirroring.*GiB"):
        from_frame(table, range(15), shared_modes=range(15), symmetric=True)


@pytest.mark.skipif(not SHARED.is_dir(), reason="The data in ../shared is absent.")
def test_aucs_edges_give_the_stored_tensor():
    table = pd.read_csv(SHARED / "formats" / "aucs_edges.csv")
    X, _ = from_frame(table, list(table), shared_modes=["source", "target"])
    expected = sparse.load_npz(SHARED / "data" / "aucs.npz")
    assert_array_equal(X.todense(), expected.todense())
