"""Goals: what counts as a good answer, and how large the risk is that this one is not."""
