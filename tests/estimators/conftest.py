import pytest

from sktbm.datasets import make_tensor_block_model
from tests.reference import DIAGONAL


@pytest.fixture(scope="session")
def easy():
    """A binary tensor whose clusters every method finds, and its mode-0 labels."""
    X, labels = make_tensor_block_model((60, 24, 20), DIAGONAL, 0.3, random_state=0)
    return X, labels[0]
