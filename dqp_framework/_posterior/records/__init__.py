"""What a run leaves behind: its chains, its tree and its diagnostics."""
