"""The Dask cluster and its progress display."""
