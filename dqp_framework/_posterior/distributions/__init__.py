"""Each draw's distribution at any rows, and their average."""
