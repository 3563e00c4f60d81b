"""Distributions, moments and integrals. Nothing here knows of a study."""
