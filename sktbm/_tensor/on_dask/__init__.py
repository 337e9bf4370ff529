"""The passes on Dask. Importing any module here imports Dask."""
