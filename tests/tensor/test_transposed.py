"""Putting the modes of a tensor in another order."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sktbm._tensor import MemoryTensor


@pytest.mark.parametrize("order", list(itertools.permutations(range(3)))[1:])
def test_entries_are_those_of_the_dense_transpose_in_half_the_bytes(order):
    dense = np.random.default_rng(0).poisson(0.5, (4, 5, 6))
    tensor = MemoryTensor(np.array(dense.nonzero()), dense[dense > 0], dense.shape)
    found, expected = tensor.transposed(order), dense.transpose(order)
    assert found.shape == expected.shape
    assert_array_equal(found.coords, expected.nonzero())
    assert_array_equal(found.values, expected[expected > 0])
    assert found.coords.dtype == np.int32


def test_indices_beyond_32_bits_stay_whole():
    tensor = MemoryTensor(np.array([[0, 1], [2**32, 5]]), np.ones(2), (2, 2**33))
    assert_array_equal(tensor.transposed([1, 0]).coords, [[5, 2**32], [1, 0]])
