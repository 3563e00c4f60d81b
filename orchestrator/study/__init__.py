"""Make a study's decisions, with no I/O: update the posterior, stop or plan the next round."""
