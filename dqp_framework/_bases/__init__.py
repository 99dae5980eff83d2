"""The bases that the framework offers to trends, scales and processes."""
