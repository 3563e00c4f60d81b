"""Stopping rules based on the posterior, one to a file."""
