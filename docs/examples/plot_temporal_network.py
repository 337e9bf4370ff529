"""
A temporal network, from a log of contacts
==========================================

Thirty people meet in pairs over ten days. They work in three teams for the first five
days, and then two of the teams start a joint project. A log of who met whom
and when becomes a tensor of person × person × day, which clusters both the people
and the days.
"""

import numpy as np
import pandas as pd

from sktbm import TensorBlockModel, plot
from sktbm.io import from_frame

rng = np.random.default_rng(0)
people = np.array([f"p{number:02}" for number in range(30)])
team = rng.permutation(30) % 3

first, second = rng.integers(30, size=(2, 12_000))
hour = rng.integers(10 * 24, size=12_000)
partners = (hour >= 5 * 24) & (team[first] + team[second] == 1)
chance = np.where((team[first] == team[second]) | partners, 0.6, 0.04)
met = (rng.random(12_000) < chance) & (first != second)

log = pd.DataFrame(
    {
        "source": people[first[met]],
        "target": people[second[met]],
        "time": pd.Timestamp("2024-03-04") + pd.to_timedelta(hour[met], unit="h"),
    }
)
print(log.head())

# %%
# Every distinct key gets an index of its own, so the times are first rounded to
# days. Both ends of a contact are people, and their order means nothing.

log["day"] = log["time"].dt.floor("D")
X, names = from_frame(
    log,
    ["source", "target", "day"],
    shared_modes=["source", "target"],
    symmetric=True,
)
model = TensorBlockModel(shared_modes=(0, 1), random_state=0).fit(X)
print(f"Shape {X.shape}, clusters {model.n_clusters_}")
ax = plot.heatmap(X, model, names=names)

# %%
# ``names`` leads from the labels back to the days and the people.

print(pd.DataFrame({"day": names["day"], "cluster": model.mode_labels_[2]}))

clusters = pd.DataFrame({"person": names["source"], "cluster": model.labels_})
clusters["team"] = clusters["person"].map(dict(zip(people, team, strict=True)))
print(clusters.sort_values(["cluster", "person"]).to_string(index=False))
