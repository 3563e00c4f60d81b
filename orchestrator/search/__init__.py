"""Search a large space: explore it with an optimiser, then select among the best found."""
