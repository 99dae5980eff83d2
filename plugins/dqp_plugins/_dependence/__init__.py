"""How rows depend on each other."""
