"""What is added to a posterior after sampling, and what is said about it."""
