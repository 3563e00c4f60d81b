"""Inspect the user's model: its parameters, its dependencies and its fingerprint."""
