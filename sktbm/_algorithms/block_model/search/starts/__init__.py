"""Partitions to start from. No single one wins everywhere."""
