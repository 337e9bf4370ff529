"""Containers from other libraries give the answers of the dense array."""

import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from sktbm import HollowSVD, Trimmer, aggregate, unfold
from tests.estimators.catalogue import each_estimator, make, output
from tests.reference import DIAGONAL, planted


@pytest.fixture(scope="module")
def dense():
    return planted(DIAGONAL, 20, n=16)[0].todense().astype(float)


@each_estimator
@pytest.mark.parametrize("is_sparse", [False, True])
def test_pyttb_tensors(kind, dense, is_sparse):
    X = pytest.importorskip("pyttb").tensor(dense)
    X = X.to_sptensor() if is_sparse else X
    expected = output(make(kind).fit(dense), dense)
    np.testing.assert_allclose(output(make(kind).fit(X), X), expected, atol=1e-9)


def test_pyttb_results_stay_sparse_and_other_forms_are_named():
    pyttb = pytest.importorskip("pyttb")
    vast = pyttb.sptensor(np.array([[1, 2, 3]]), np.array([[4.0]]), (10**6,) * 3)
    assert aggregate(vast, (2, 0)).coords.tolist() == [[3], [1]]
    assert unfold(pyttb.sptensor(shape=(2, 3, 4)), 0).shape == (2, 12)
    with pytest.raises(ValueError, match=r"X is a pyttb\.ktensor"):
        HollowSVD(2).fit(pyttb.ktensor([np.ones((3, 2))] * 3))


@pytest.mark.parametrize(
    ("X", "name"),
    [
        ({(0, 1): 2}, "dict"),
        ("counts.tns", "str"),
        (None, "NoneType"),
        (nx.path_graph(4), "networkx.Graph"),
    ],
)
def test_unknown_types_are_named(X, name):
    with pytest.raises(ValueError, match=f"X is a {name}, but"):
        HollowSVD(2).fit(X)


def test_sparse_frames_of_any_mix_of_columns():
    values = np.random.default_rng(0).poisson(0.5, (9, 6))
    values[:, 2], values[:, 5] = values[:, 2] > 0, 0
    kinds = ["Sparse[int8]", pd.SparseDtype(float, 0), "Sparse[bool]", "Int64"]
    kinds += [pd.SparseDtype(int, 1), "Sparse[int]"]
    frame = pd.DataFrame(values).astype(dict(enumerate(kinds)))
    assert_array_equal(unfold(frame, 0).toarray(), values)
    assert_array_equal(Trimmer(None).fit_transform(frame).toarray(), values)


def test_gaps_in_a_sparse_frame_are_not_taken_for_zeros():
    frame = pd.DataFrame({"a": [1, np.nan], "b": [2, 3]}).astype("Sparse[float]")
    with pytest.raises(ValueError, match=r"column 'a'.*TensorImputer"):
        unfold(frame, 0)
    assert_array_equal(unfold(frame.fillna(0), 0).toarray(), [[1, 2], [0, 3]])


def test_a_sparse_frame_is_never_made_dense():
    matrix = sp.eye_array(200_000, 100, dtype=int, format="csr")
    frame = pd.DataFrame.sparse.from_spmatrix(matrix)
    tracemalloc.start()
    try:
        assert (unfold(frame, 0) != matrix).nnz == 0
        assert tracemalloc.get_traced_memory()[1] < 200_000 * 100
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("dtype", [">i2", ">u4", ">i8", ">f2", ">f4", ">f8"])
def test_big_endian_values(dense, dtype):
    swapped = dense.astype(dtype)
    assert_array_equal(unfold(swapped, 0).toarray(), dense.reshape(16, -1))
    assert_array_equal(Trimmer(None).fit_transform(swapped), dense)
