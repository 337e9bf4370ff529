import gc
import math
import sys

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from sktbm._tensor import collisions, contraction

matplotlib.use("agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


# The files that `pytest -m quick` runs.
QUICK = (
    "algorithms/test_block_model.py",
    "algorithms/test_fit_steps.py",
    "estimators/test_formulas.py",
    "tables/test_small_tables.py",
    "tests/test_stored_models.py",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.as_posix().endswith(QUICK):
            item.add_marker("quick")


def pytest_collection_finish():
    # Or each full collection would walk through all the libraries and the tests.
    gc.freeze()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(params=["numpy", "compiled"])
def each_engine(request, monkeypatch):
    """Run a test on both sides of the switch to the compiled loops."""
    threshold = 1 if request.param == "compiled" else math.inf
    monkeypatch.setattr(collisions, "COMPILE_FROM", threshold)
    monkeypatch.setattr(contraction, "COMPILE_FROM", threshold)
