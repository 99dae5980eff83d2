"""Answers on grids, and on tables that do not fit in memory."""
