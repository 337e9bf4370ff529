"""The algorithms: pure functions on small dense arrays and a tensor's passes."""
