"""A run in an object store, kept as a mirror of a local folder."""
