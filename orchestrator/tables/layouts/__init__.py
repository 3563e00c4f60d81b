"""Working out which cells of a DataFrame are whose outputs."""
