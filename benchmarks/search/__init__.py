"""Searches of spaces whose optimum is known, beside other optimisers."""
