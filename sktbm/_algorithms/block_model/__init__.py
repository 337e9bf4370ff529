"""The fit of the block model. Begin to read at `steps.py`.

One partition per mode must explain several *marginal tables* at once: the tensor's sums
down to each pair of modes, and the joint table. The search ends in fine clusters, the
*leaves*, and a tree joins those into the clusters that users read.
"""
