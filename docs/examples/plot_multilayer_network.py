"""
Communities that no single layer shows
======================================

Four groups of nodes are linked in two generated layers. Each layer tells only two
pairs of groups apart, and a different few nodes are absent from each. Stacked into a
tensor of node × node × layer, the layers show all four groups.
"""

from itertools import combinations

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd

from sktbm import TensorBlockModel
from sktbm.io import from_layers

rng = np.random.default_rng(0)
group = pd.Series(rng.permutation(80) % 4, index=[f"n{i:02}" for i in range(80)])

layers = {}
for name, side in {"first": group // 2, "second": group % 2}.items():
    present = side.sample(78, random_state=rng)
    layers[name] = nx.Graph(
        (u, v)
        for u, v in combinations(present.index, 2)
        if rng.random() < (0.5 if side[u] == side[v] else 0.05)
    )

X, names = from_layers(layers)

# %%
# The two node modes share one clustering, and the layers are left unclustered.

model = TensorBlockModel((4, 4, None), shared_modes=(0, 1), random_state=0).fit(X)

by_cluster = np.argsort(model.labels_)
adjacency = X.todense()[by_cluster][:, by_cluster]
_, axes = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
for index, ax in enumerate(axes):
    ax.imshow(adjacency[:, :, index], cmap="Greys")
    ax.set(title=f"{names['layer'][index]} layer", xlabel="nodes, by cluster")

# %%
# ``names`` leads from the labels back to the nodes.

table = pd.DataFrame({"node": names["node"], "cluster": model.labels_})
table["planted group"] = table["node"].map(group)
print(table.sort_values(["cluster", "node"]).to_string(index=False))
