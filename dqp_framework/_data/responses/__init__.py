"""How the responses were recorded: rounding, bounds, censoring, weights and clusters."""
