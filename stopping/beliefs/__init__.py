"""Beliefs: what the outputs say about the true means. One to a file."""
