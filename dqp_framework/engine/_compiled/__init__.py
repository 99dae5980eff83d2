"""The loops: the likelihood, the prior and the quantiles, on plain arrays."""
