"""The selector, and the ways in which it scores what the parts propose."""
