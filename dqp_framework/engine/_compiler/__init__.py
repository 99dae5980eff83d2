"""Compiling the loops with numba, and caching them."""
