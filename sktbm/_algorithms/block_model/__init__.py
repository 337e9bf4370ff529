"""The degree-corrected Poisson block model: its starts, EM and search."""
