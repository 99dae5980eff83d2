"""Any kind of table as a frame, and what its columns hold."""
