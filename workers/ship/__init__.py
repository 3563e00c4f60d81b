"""Sending a model and its surroundings to another process."""
