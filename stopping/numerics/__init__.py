"""Distributions, moments and integrals, independent of any study."""
