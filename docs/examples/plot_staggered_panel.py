"""
A panel with gaps
=================

Three hundred patients report twenty symptoms each month. Each is followed for six
months of a year, in one of three waves. With zeros in the other months, the clusters
are the waves. After ``TensorImputer``, they are the three kinds of patient.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.metrics import ConfusionMatrixDisplay

from sktbm import TensorBlockModel, TensorImputer

rng = np.random.default_rng(0)
kind, wave = rng.integers(3, size=(2, 300))
rates = 0.5 * rng.lognormal(0, 0.5, (3, 20, 1))
counts = rng.poisson(rates[kind] * np.ones(12))
since_enrolled = np.arange(12) - 3 * wave[:, None, None]
X = np.where((since_enrolled >= 0) & (since_enrolled < 6), counts, np.nan)

# %%
# A cell that was never observed is NaN. In a sparse tensor, store it as an entry.

filled = {
    "zeros": np.nan_to_num(X),
    "imputed": TensorImputer(random_state=0).fit_transform(X),
}
_, axes = plt.subplots(2, 3, figsize=(9, 6), layout="constrained")
for (title, tensor), row in zip(filled.items(), axes, strict=True):
    clusters = TensorBlockModel((3, "auto", "auto"), random_state=0).fit_predict(tensor)
    row[0].imshow(tensor.sum(axis=1)[np.argsort(wave)], aspect="auto", cmap="Blues")
    row[0].set(title=title, xlabel="month", ylabel="patients, by wave", yticks=[])
    for name, truth, ax in ("wave", wave, row[1]), ("kind", kind, row[2]):
        ConfusionMatrixDisplay.from_predictions(
            truth, clusters, ax=ax, cmap="Blues", colorbar=False
        )
        ax.set(xlabel="cluster", ylabel=name)
plt.show()
