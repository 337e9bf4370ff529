"""
Groups in a hypergraph
======================

Generated edges join three to five nodes, most often from one of three groups. Their
subsets of three nodes make a symmetric tensor, whose modes share one clustering.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sktbm import TensorBlockModel
from sktbm.io import from_hyperedges

rng = np.random.default_rng(0)
group = pd.Series(rng.permutation(45) % 3, index=[f"n{i:02}" for i in range(45)])

edges = []
for _ in range(200):
    pool = group[group == rng.integers(3)] if rng.random() < 0.7 else group
    edges.append(set(pool.sample(rng.integers(3, 6), random_state=rng).index))

X, names = from_hyperedges(edges, 3, other_sizes="subsets")
model = TensorBlockModel(3, shared_modes=(0, 1, 2), random_state=0).fit(X)

# %%
# Summing out one mode counts the triples that each pair of nodes is in.

by_cluster = np.argsort(model.labels_)
pairs = X.todense().sum(axis=2)[by_cluster][:, by_cluster]
_, ax = plt.subplots(layout="constrained")
plt.colorbar(ax.imshow(pairs, cmap="Greys"), label="shared triples")
ax.set(xlabel="nodes, by cluster", ylabel="nodes, by cluster")

# %%
# ``names`` leads from the labels back to the nodes.

table = pd.DataFrame({"node": names["node"], "cluster": model.labels_})
table["planted group"] = table["node"].map(group)
print(table.sort_values(["cluster", "node"]).to_string(index=False))
