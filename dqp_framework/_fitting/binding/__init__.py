"""From a model's parts and some rows to a posterior density."""
