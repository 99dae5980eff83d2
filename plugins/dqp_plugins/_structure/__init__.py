"""The built-in trends, scales and latent processes."""
