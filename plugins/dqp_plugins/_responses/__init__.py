"""The built-in response maps."""
