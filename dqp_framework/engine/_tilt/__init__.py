"""Fitting a tilt to the levels that rows have under the first stage."""
