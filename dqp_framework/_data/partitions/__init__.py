"""Tables that Dask holds in partitions, and that are never in one process at once."""
