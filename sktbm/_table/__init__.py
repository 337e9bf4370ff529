"""Tables of events, in pandas, Polars, PyArrow or Dask."""
