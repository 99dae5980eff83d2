"""Laplace's approximation: finding it, checking it and correcting it."""
