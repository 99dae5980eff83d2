"""Fits and checkpoints in netCDF files."""
