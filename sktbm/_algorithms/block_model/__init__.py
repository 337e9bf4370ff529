"""The block model: its evidence, and the search for the partition with the most."""
