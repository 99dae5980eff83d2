"""Bayesian quantile regression on dependent quantile pyramids."""
