"""Fitting a table that Dask holds in partitions."""
