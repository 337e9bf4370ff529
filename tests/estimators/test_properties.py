"""What must hold on any input."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal

from sktbm import HollowSVD
from sktbm._tensor.export import make_coo
from tests import reference
from tests.estimators.catalogue import each_but_the_imputer, make, output

# Most drawn tensors are degenerate, and are warned about.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

tensors = arrays(
    np.float64,
    array_shapes(min_dims=2, max_dims=4, min_side=2, max_side=5),
    elements=st.integers(-9, 9).map(float),
    fill=st.just(0.0),
)


def fit(X, mode):
    return HollowSVD(mode=mode, trim_constant=1.5, n_init=1, random_state=0).fit(X)


@given(tensors, st.data())
def test_results_follow_permutations_in_any_format(array, data):
    modes = data.draw(st.permutations(range(array.ndim)))
    orders = [data.draw(st.permutations(range(size))) for size in array.shape]
    moved = sp.coo_array(array[np.ix_(*orders)].transpose(modes))
    before, after = fit(array, 0), fit(moved, modes.index(0))
    assert_allclose(before.loads_, reference.loads(array, 0))
    assert_allclose(after.loads_, before.loads_[orders[0]])
    assert_array_equal(after.trimmed_, before.trimmed_[orders[0]])
    assert_allclose(after.eigenvalues_, before.eigenvalues_, atol=1e-9)


@given(tensors, st.floats(1e-150, 1e150))
def test_trimming_does_not_depend_on_the_scale(array, scale):
    assert_array_equal(fit(array * scale, 0).trimmed_, fit(array, 0).trimmed_)


@each_but_the_imputer
@given(st.lists(st.tuples(*[st.integers(0, 3)] * 3, st.integers(-3, 3)), min_size=1))
def test_the_callers_arrays_are_never_written_to(kind, entries):
    table = np.array(entries).T.copy()
    X = make_coo(table[:3], table[3], (4, 4, 4))
    model = make(kind, n_init=1).fit(X)
    result = output(model, X)
    assert_array_equal(table.T, entries)
    assert np.isfinite(result).all()
    if hasattr(model, "labels_"):
        assert_array_equal(result, model.labels_)
