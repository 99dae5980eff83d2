"""From a model and validated data to draws."""
