"""A model that is bound to data, and its posterior density."""
