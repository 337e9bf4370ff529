import numpy as np
import pytest

import sktbm
from sktbm.metrics import diagnose
from tests import reference
from tests.reference import DIAGONAL, PARITY, accuracy, planted


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("core", "c", "uneven", "advised", "failing"),
    [
        (PARITY, 8, False, "HollowSVD", None),
        (PARITY, 2.7, False, "TensorBlockModel", "HollowSVD"),
        (PARITY, 8, True, "TensorBlockModel", "HollowSVD"),
        (DIAGONAL, 0.9, False, "AggregateSVD", "HollowSVD"),
        (DIAGONAL, 0.3, False, "TensorBlockModel", "AggregateSVD"),
        (DIAGONAL, 0.05, False, None, "TensorBlockModel"),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_advice_matches_what_recovers_the_clusters(
    core, c, uneven, advised, failing, seed
):
    activity = np.random.default_rng(seed).lognormal(-0.72, 1.2, (3, 1000))
    X, labels = planted(core, c, seed=seed, activity=list(activity) if uneven else None)

    def recovers(name):
        found = getattr(sktbm, name)(2, random_state=0).fit_predict(X)
        return accuracy(labels[0], found) >= 0.9

    assert diagnose(X).estimator == advised
    assert ("normalize=True" in diagnose(X).advice) == uneven
    assert advised is None or recovers(advised)
    assert failing is None or not recovers(failing)


def test_figures_equal_the_dense_ones():
    array = reference.random_tensor((6, 20, 5, 4), 0)
    array[:, :2] = array[0, :, 0, 0] = 0
    array[0, 1, 0, 0], array[:, 2] = 1, 30 * array[:, 2]
    loads, n_entries = reference.loads(array, 1), np.count_nonzero(array)
    report = diagnose(array, mode=-3)
    assert (report.empty, report.isolated) == (0.05, 0.05)
    assert report.trimmed == np.mean(loads > 3 * loads.mean()) > 0
    assert report.margins[0, 1, 2, 3] == pytest.approx(n_entries / (20 * np.log(20)))
    assert len(report.margins) == 7
    assert "asymptotic" in str(report)


@pytest.mark.parametrize("X", [np.zeros((3, 2, 2)), np.ones((1, 1)), np.eye(5)])
def test_hopeless_tensors_get_no_estimator(X):
    assert diagnose(X).estimator is None


def test_the_report_has_each_margin_once_and_ends_in_a_verdict():
    report = str(diagnose(np.ones((300, 5, 4))))
    assert report.count("3.51") == 1
    assert report.endswith("dense enough to be clustered, with HollowSVD.")
    assert "cannot be clustered" in str(diagnose(np.eye(5))).splitlines()[-1]
