"""Running on Ray: finding or starting a cluster, and keeping a pool of actors on it."""
