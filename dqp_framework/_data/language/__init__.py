"""The expressions of a formula: reading them, and evaluating them."""
