"""Beliefs: ways to turn outputs into a posterior of the true means, one to a file."""
