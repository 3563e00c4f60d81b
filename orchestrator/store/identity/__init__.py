"""Describe a stored run, and check that a later call has the same model and alternatives."""
