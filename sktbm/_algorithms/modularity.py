"""A score for a partition that needs no true labels."""

import numpy as np

from sktbm._tensor import Tensor
from sktbm._tensor.threads import spans
from sktbm._tensor.transforms import split_signs

_CLUSTERS_PER_PASS = 16


def modularity(tensor: Tensor, mode: int, labels: np.ndarray) -> float:
    """Give the modularity of `labels` in the hollow Gram matrix along `mode`."""
    tensor = tensor.scaled_down(tensor.safe_exponent())
    if tensor.is_signed:
        # Modularity runs backwards on negative weights.
        tensor = split_signs(tensor)
    gram = tensor.hollow_gram(mode)
    total = gram.loads.sum()
    clusters, labels = np.unique(labels, return_inverse=True)
    if total == 0 or len(clusters) == 1:
        return 0.0
    within = 0.0
    for span in spans(len(clusters), _CLUSTERS_PER_PASS):
        members = labels[:, None] == np.arange(span.start, span.stop)
        within += gram.dot(members.astype(np.float64))[members].sum()
    shares = np.bincount(labels, gram.loads) / total
    return float(within / total - shares @ shares)
