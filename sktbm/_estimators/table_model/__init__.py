"""`TableBlockModel`."""
