import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from sktbm import GramEmbedding, HollowSVD, TensorBlockModel, plot
from tests import reference

ARRAY = reference.random_tensor((8, 6, 4), 0, density=0.7)
NAMES = {"who": list("abcdefgh"), "what": list("uvwxyz"), "when": [10, 20, 30, 40]}
LABELS = [np.arange(8) % 2, np.arange(6) % 3, None]


def texts(labels):
    return [label.get_text() for label in labels]


def test_heatmap_is_the_reordered_aggregate():
    given = Figure().add_subplot()
    ax = plot.heatmap(ARRAY, LABELS, names=NAMES, ax=given)
    rows, columns = [0, 2, 4, 6, 1, 3, 5, 7], [0, 3, 1, 4, 2, 5]
    assert ax is given
    assert_allclose(ax.images[0].get_array(), ARRAY.sum(axis=2)[np.ix_(rows, columns)])
    assert (ax.get_ylabel(), texts(ax.get_yticklabels())) == ("who", list("acegbdfh"))


def test_heatmap_averages_within_bins():
    ax = plot.heatmap(ARRAY, LABELS, modes=(2, 0), bins=2)
    expected = ARRAY.sum(axis=1).reshape(4, 2, 2, 2).mean(axis=(0, 3)).T
    assert_allclose(ax.images[0].get_array(), expected)


def test_awkward_names_and_missing_labels_are_drawn():
    labels = [["a", None, "b", None] * 2, None, None]
    ax = plot.heatmap(ARRAY, labels, names=[None, ["$5_$10"] * 6, None])
    ax.figure.canvas.draw()
    assert texts(ax.get_yticklabels()) == ["None", "a", "b"]


def test_scatter_has_a_point_per_entry():
    ax = plot.scatter3d(ARRAY, LABELS)
    sizes = np.sort(ax.collections[0].get_sizes())
    magnitudes = np.sort(np.abs(ARRAY[ARRAY != 0]))
    assert_allclose(sizes / sizes[-1], magnitudes / magnitudes[-1])


def test_embedding_spectrum_and_loads_show_the_fitted_values():
    model = HollowSVD(2, trim_constant=1.5, random_state=0).fit(ARRAY)
    ax = plot.embedding(model, names=NAMES)
    for cluster, drawn in enumerate(ax.collections):
        expected = model.embedding_[model.labels_ == cluster]
        assert set(map(tuple, drawn.get_offsets().data)) == set(map(tuple, expected))
    assert sorted(texts(ax.texts)) == NAMES["who"]

    curve, threshold = plot.loads(model, names=NAMES["who"]).lines
    assert_array_equal(curve.get_ydata(), np.sort(model.loads_)[::-1])
    assert threshold.get_ydata()[0] == model.trim_threshold_

    step = GramEmbedding(5).fit(ARRAY)
    heights = np.concatenate([line.get_ydata() for line in plot.spectrum(step).lines])
    assert_array_equal(np.sort(heights)[::-1], np.abs(step.eigenvalues_))


def test_core_is_unfolded_or_averaged():
    X, _ = reference.planted(reference.PARITY, 30, n=30)
    model = TensorBlockModel([2, 2, None], random_state=0).fit(X)
    unfolded = model.core_.transpose(0, 2, 1).reshape(2, -1)
    assert_allclose(plot.core(model).images[0].get_array(), unfolded)
    ax = plot.core(model, modes=(1, 0), names={"node": range(30), "layer": range(30)})
    assert_allclose(ax.images[0].get_array(), model.core_.mean(axis=2).T)
    assert ax.get_xlabel() == "node"


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.embedding(HollowSVD()), "fitted model"),
        (lambda: plot.embedding(GramEmbedding(1).fit(ARRAY)), "components"),
        (lambda: plot.heatmap(ARRAY, np.arange(8)), "labels"),
        (lambda: plot.heatmap(ARRAY, names=[list("ab")] * 3), "names"),
        (lambda: plot.heatmap(ARRAY, modes=(0, 1, 2)), "modes"),
        (lambda: plot.scatter3d(ARRAY, ax=Figure().add_subplot()), "projection"),
    ],
)
def test_bad_arguments(draw, message):
    with pytest.raises((TypeError, ValueError), match=message):
        draw()
