"""Advancing chains, on threads or on an executor."""
