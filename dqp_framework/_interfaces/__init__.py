"""The abstract interfaces. They are public through the top-level package."""
