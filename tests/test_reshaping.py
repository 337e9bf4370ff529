import numpy as np
import pytest
import scipy.sparse as sp
import sparse
from numpy.testing import assert_allclose, assert_array_equal

from sktbm import aggregate, unfold
from sktbm._tensor.export import make_coo
from tests import reference


@pytest.mark.parametrize("mode", [0, 1, 2, 3, -1])
def test_unfold_orders_columns_lexicographically(mode):
    array = reference.random_tensor((3, 4, 2, 5), 0)
    matrix = unfold(sparse.COO(array), mode)
    assert isinstance(matrix, sp.csr_array)
    assert matrix.indices.dtype == np.int32
    assert_array_equal(matrix.toarray(), reference.unfolding(array, mode))


def test_unfold_takes_any_width_below_2_to_the_63():
    coords, values = np.array([[1], [2**31 - 1], [2**31 - 1]]), np.ones(1)
    assert unfold(make_coo(coords, values, (2, 2**31, 2**31)), 0).indices == 2**62 - 1
    with pytest.raises(ValueError, match=r"fewer than 2\*\*63"):
        unfold(make_coo(coords, values, (2, 2**32, 2**31)), 0)


@pytest.mark.parametrize(
    ("keep", "formula"),
    [((0, 1), "ij"), ((2, 0), "ki"), ((1,), "j"), ((-1, 1, 0), "kji")],
)
def test_aggregate_sums_and_orders_axes(keep, formula):
    array = reference.random_tensor((3, 4, 5), 0)
    expected = np.einsum(f"ijk->{formula}", array)
    assert_allclose(aggregate(array, keep), expected)
    assert_allclose(aggregate(sparse.COO(array), keep).todense(), expected)


@pytest.mark.parametrize(("dtype", "value"), [(bool, 1), (np.uint8, 200), (int, 2**62)])
def test_aggregate_does_not_wrap_around(dtype, value):
    assert aggregate(np.full((1, 1, 4), value, dtype), (0, 1)).item() == 4 * value


def test_aggregate_refuses_to_overflow():
    with pytest.raises(ValueError, match="add up to infinity"):
        aggregate(np.full((2, 2, 2), 1e308), (0, 1))


@pytest.mark.parametrize("keep", [(), (0, 0), (0, 3), (0, -3), 1, "01", (0, 1.0)])
def test_aggregate_rejects_bad_keep(keep):
    with pytest.raises((ValueError, TypeError), match="keep"):
        aggregate(np.ones((2, 2, 2)), keep)
