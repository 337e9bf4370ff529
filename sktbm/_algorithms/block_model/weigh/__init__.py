"""Step 1: turn the cells, and their sums down to pairs, into counts of events."""
