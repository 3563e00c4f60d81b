"""Calling a user's model in this process: its arguments, its random streams and its outputs."""
