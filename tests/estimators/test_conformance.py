"""The estimators behave as scikit-learn and its ecosystem expect."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import skops.io
import sparse
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks, estimator_html_repr

from sktbm import (
    HSC,
    Aggregator,
    GramEmbedding,
    TensorBlockModel,
    TensorImputer,
    Trimmer,
)
from tests.estimators.catalogue import (
    ESTIMATORS,
    each_estimator,
    each_output_check,
    make,
    output,
)
from tests.reference import accuracy

TRANSFORMERS = [Trimmer, GramEmbedding, Aggregator, TensorBlockModel, TensorImputer]
VARIANTS = [HSC(init="hollow", normalize=True), GramEmbedding(normalize=True)]


# The checks fit tiny, structureless arrays, about which we rightly warn.
@pytest.mark.filterwarnings("ignore::UserWarning")
@estimator_checks.parametrize_with_checks([kind() for kind in ESTIMATORS] + VARIANTS)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize("kind", TRANSFORMERS)
@each_output_check
def test_output_checks(kind, check):
    check(kind.__name__, kind())


@each_estimator
def test_column_names_are_checked(kind):
    estimator_checks.check_dataframe_column_names_consistency(kind.__name__, make(kind))


@each_estimator
def test_fitted_models_survive_storage(kind, easy, tmp_path):
    X, _ = easy
    model = make(kind).fit(X)
    joblib.dump(model, tmp_path / "model")
    # skops trusts arrays and built-in values, so only the class itself is listed.
    audited = skops.io.loads(skops.io.dumps(model), trusted=[kind])
    mapped = joblib.load(tmp_path / "model", mmap_mode="r")
    for copy in pickle.loads(pickle.dumps(model)), mapped, audited, clone(model).fit(X):
        assert_array_equal(output(copy, X), output(model, X))
    assert kind.__name__ in estimator_html_repr(model)


@each_estimator
def test_a_failed_fit_leaves_no_half_model(kind, easy):
    model = make(kind).fit(easy[0])
    with pytest.raises(ValueError, match="infinity"):
        model.fit([[np.inf, 1], [1, 1]])
    with pytest.raises(NotFittedError):
        output(model, easy[0])


def test_pipeline_with_memory_and_pandas_output(easy, tmp_path):
    X, labels = easy
    steps = Trimmer(), Aggregator(), GramEmbedding(random_state=0), KMeans(2)
    pipeline = make_pipeline(*steps, memory=str(tmp_path))
    pipeline.set_output(transform="pandas")
    for _ in range(2):
        assert accuracy(labels, pipeline.fit_predict(X)) == 1
    embedding = pipeline[:-1].transform(X)
    assert list(embedding) == list(pipeline[:-1].get_feature_names_out())


@pytest.mark.parametrize("kind", [Trimmer, Aggregator, TensorImputer])
@pytest.mark.parametrize(
    ("convert", "shape", "expected"),
    [
        (np.asarray, (4, 3), pd.DataFrame),
        (sp.coo_array, (4, 3), sp.csr_array),
        (sp.csc_matrix, (4, 3), sp.csr_matrix),
        (sp.coo_array, (4, 3, 2), sparse.COO),
        (sparse.COO, (4, 3), sparse.COO),
    ],
)
def test_output_container_follows_the_input(kind, convert, shape, expected):
    step = kind().set_output(transform="pandas")
    assert type(step.fit_transform(convert(np.ones(shape)))) is expected


def test_aggregator_names_the_axis_that_it_moves():
    step = Aggregator(keep=(1, 0)).set_output(transform="pandas")
    result = step.fit_transform(pd.DataFrame(np.ones((2, 3)), index=["a", "b"]))
    assert result.shape == (3, 2)
    assert list(result) == ["aggregator0", "aggregator1"]
