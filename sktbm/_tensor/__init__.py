"""The tensor layer: one checked form of the input, and every pass over it."""
