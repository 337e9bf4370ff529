"""
Groups in a hypergraph
======================

Generated edges join three to five nodes, most often from one of three groups. Their
incidence matrix, node × edge, takes edges of all sizes in one fit.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sktbm import TensorBlockModel
from sktbm.io import from_hyperedges

rng = np.random.default_rng(0)
group = pd.Series(rng.permutation(45) % 3, index=[f"n{i:02}" for i in range(45)])

edges = []
for _ in range(400):
    pool = group[group == rng.integers(3)] if rng.random() < 0.7 else group
    edges.append(set(pool.sample(rng.integers(3, 6), random_state=rng).index))

X, names = from_hyperedges(edges)
model = TensorBlockModel(random_state=0).fit(X)

# %%
# Ordered by cluster, the nodes show how many edges they share.

by_cluster = np.argsort(model.labels_)
members = X.todense()[by_cluster]
pairs = members @ members.T
np.fill_diagonal(pairs, 0)
_, ax = plt.subplots(layout="constrained")
plt.colorbar(ax.imshow(pairs, cmap="Greys"), label="shared edges")
ax.set(xlabel="nodes, by cluster", ylabel="nodes, by cluster")

# %%
# ``names`` leads from the labels back to the nodes.

table = pd.DataFrame({"node": names["node"], "cluster": model.labels_})
table["planted group"] = table["node"].map(group)
print(table.sort_values(["cluster", "node"]).to_string(index=False))
